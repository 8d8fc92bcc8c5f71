"""Stock levels, and orders that reserve all their lines or none."""

from alga_storage import (
    ErrorCode,
    Extension,
    Namespace,
    Request,
    Response,
    StorageError,
    Transaction,
    json_response,
)

stock = Namespace[int]("stock")
orders = Namespace[dict[str, int]]("orders")


class Handler(Extension):
    def respond(self, request: Request) -> Response:
        match request.method, request.segments:
            case "POST", ["stock", sku]:
                return json_response({sku: stock.increment(sku, quantity(request.json())).value})
            case "GET", ["stock"]:
                levels = stock.scan(limit=100, include_values=True)
                return json_response({item.key: item.value for item in levels})
            case "PUT", ["orders", number]:
                return place(number, request.json())
            case "GET", ["changes"]:
                return json_response(stock.changes(request.query.get("after")))
        raise StorageError(ErrorCode.NOT_FOUND, "no such route")


def place(number: str, body: object) -> Response:
    if not isinstance(body, dict) or not body:
        raise StorageError.invalid("body", 'send the lines as {"sku": quantity}')
    lines = {sku: quantity(wanted) for sku, wanted in body.items()}

    # A repeated order, or stock that moved since it was read, answers 409 and reserves nothing.
    transaction = Transaction().put(orders, number, lines, if_revision=0)
    for (sku, wanted), level in zip(lines.items(), stock.get_many(lines), strict=True):
        if level is None or level.value < wanted:
            raise StorageError.invalid(sku, f"not enough {sku} in stock")
        transaction.put(stock, sku, level.value - wanted, if_revision=level.revision)
    transaction.commit()
    return json_response({"number": number, "lines": lines}, 201)


def quantity(value: object) -> int:
    if type(value) is not int or value < 1:
        raise StorageError.invalid("quantity", "a quantity is a whole number from 1 up")
    return value
