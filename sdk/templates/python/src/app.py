from alga_storage import (
    ErrorCode,
    Extension,
    Namespace,
    Request,
    Response,
    StorageError,
    json_response,
)

notes = Namespace[object]("notes")


class Handler(Extension):
    def respond(self, request: Request) -> Response:
        match request.method, request.segments:
            case "GET", []:
                return json_response({"visits": notes.increment("visits").value})
            case "PUT", ["notes", key]:
                return json_response(notes.put(key, request.json()))
            case "GET", ["notes", key]:
                if note := notes.get(key):
                    return json_response(note.value)
                raise StorageError(ErrorCode.NOT_FOUND, "no such note")
        raise StorageError(ErrorCode.NOT_FOUND, "no such route")
