"""A stand-in for the Supervisor, on port 80 of loopback. Home Assistant's Python runs it.

It follows the real one's source: an add-on's token opens Home Assistant's WebSocket and the
discovery that its config lists, and ingress passes a path on without its prefix.
"""

import asyncio
import json
import sys

from aiohttp import ClientSession, web

CORE = "http://127.0.0.1:8123"
ADDON_TOKEN, CORE_TOKEN, MANIFEST = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
routes = web.RouteTableDef()


@routes.get("/core/websocket")
async def proxy(request):
    async with ClientSession() as session, session.ws_connect(f"{CORE}/api/websocket") as core:
        addon = web.WebSocketResponse()
        await addon.prepare(request)
        await addon.send_json(await core.receive_json())
        token = (await addon.receive_json()).get("access_token")
        if token != ADDON_TOKEN or not MANIFEST.get("homeassistant_api"):
            await addon.send_json({"type": "auth_invalid", "message": "Invalid access"})
            return addon
        await core.send_json({"type": "auth", "access_token": CORE_TOKEN})

        async def relay(source, target):
            async for message in source:
                await target.send_str(message.data)
            await target.close()

        await asyncio.gather(relay(addon, core), relay(core, addon), return_exceptions=True)
    return addon


@routes.post("/discovery")
async def discovery(request):
    message = await request.json()
    if request.headers.get("Authorization") != f"Bearer {ADDON_TOKEN}":
        raise web.HTTPUnauthorized
    if set(message) != {"service", "config"} or message["service"] not in MANIFEST["discovery"]:
        raise web.HTTPForbidden
    async with ClientSession(headers={"Authorization": f"Bearer {CORE_TOKEN}"}) as session:
        await session.post(f"{CORE}/api/services/announcer/announce", json=message)
    return web.json_response({"result": "ok", "data": {"uuid": "1"}})


@routes.get("/ingress/{token}/{path:.*}")
async def ingress(request):
    url = f"http://127.0.0.1:{MANIFEST['ingress_port']}/{request.match_info['path']}"
    headers = {"X-Ingress-Path": f"/api/hassio_ingress/{request.match_info['token']}"}
    async with ClientSession() as session, session.get(url, headers=headers) as reply:
        return web.Response(status=reply.status, headers=reply.headers, body=await reply.read())


application = web.Application()
application.add_routes(routes)
web.run_app(application, host="127.0.0.1", port=80)
