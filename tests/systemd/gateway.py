"""A guest as its owner sees it: through systemctl, the journal and the broker."""

import json

PASSWORD = "correct-horse"
LOGIN = f"-u edgepv -P {PASSWORD}"
TOPIC = "edgepv/simulated-roof"
CONFIG = "/etc/edgepv/site.toml"
STATE = "/var/lib/edgepv"
WEB = "http://127.0.0.1:8000"

# A broker that wants a password, and a web server for weather and updates.
_SERVERS = f"""
mosquitto_passwd -c -b /etc/mosquitto/passwords edgepv {PASSWORD}
chown mosquitto /etc/mosquitto/passwords
printf '%s\\n' 'listener 1883 127.0.0.1' 'password_file /etc/mosquitto/passwords' \\
    >/etc/mosquitto/conf.d/login.conf
systemctl restart mosquitto
printf '%s\\n' [Service] 'ExecStart=python3.11 -m http.server -b 127.0.0.1 -d /mnt/www' \\
    [Install] WantedBy=multi-user.target >/etc/systemd/system/web.service
systemctl enable --now web
"""


class Gateway:
    def __init__(self, guest):
        self.run, self.reboot = guest.run, guest.reboot
        self.run(_SERVERS)

    def wait(self, condition, limit_s=300):
        """Until a shell condition holds. Returns how long that took by the guest's clock."""
        pause = f"[ $SECONDS -lt {limit_s} ]; sleep {limit_s / 150}"
        return int(self.run(f"until {condition}; do {pause}; done >/dev/null; echo $SECONDS"))

    def wait_until_ready(self):
        self.wait("systemctl --quiet is-active edgepv")

    def show(self, name, unit="edgepv"):
        return self.run(f"systemctl show --value --property={name} {unit}")

    def log(self, unit="edgepv"):
        """Its new lines, since this was last asked."""
        return self.run(f"journalctl --quiet --unit={unit} --cursor-file=/root/{unit}.cursor")

    def latest(self, name):
        return self.run(f"mosquitto_sub {LOGIN} -t {TOPIC}/{name} -C 1 -W 60")

    def next(self, name):
        """From the next publication, which is at most five minutes away."""
        return json.loads(self.run(f"mosquitto_sub {LOGIN} -t {TOPIC}/{name} -R -C 1 -W 360"))

    def produce(self, power_w, minutes):
        message = f"mosquitto_pub {LOGIN} -t solar/power -m $(({power_w} + n))"
        self.run(f"for n in $(seq {minutes}); do {message}; sleep 60; done")

    def readings(self):
        """The stored powers by time, read as the service's user."""
        rows = f"sqlite3.connect('{STATE}/history.db').execute('SELECT * FROM readings')"
        program = f"import json, sqlite3; print(json.dumps([row[:2] for row in {rows}]))"
        return dict(json.loads(self.run(f'runuser -u edgepv -- python3.11 -c "{program}"')))


def codes(health):
    return {warning["code"] for warning in health["warnings"]}
