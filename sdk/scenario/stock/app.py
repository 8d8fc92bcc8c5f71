from wit_world import exports
from wit_world.exports.handler import Request, Response
from wit_world.imports import store
from wit_world.imports.types import Write


class Handler(exports.Handler):
    def handle(self, request: Request) -> Response:
        store.put("notes", Write("stock", '{"language":"py"}', None, None, None))
        body = store.get("notes", "stock", None).value.encode()
        return Response(200, [("content-type", "application/json")], body)
