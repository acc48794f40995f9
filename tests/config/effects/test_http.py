from urllib.request import ProxyHandler, build_opener

from tests.support.broker import free_port
from tests.support.home import covers


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.read().decode()


@covers("http.host", "http.port")
def test_the_page_is_served_at_that_address(home):
    port = free_port()
    home.use(f'[http]\nhost = "127.0.0.2"\nport = {port}')
    assert "roof" in get(f"http://127.0.0.2:{port}/")
