"""On a fresh install, `POST /scenario` must answer with expected.json."""

from typing import TypedDict

from alga_http import fetch
from alga_storage import (
    Changed,
    ErrorCode,
    Extension,
    Index,
    Namespace,
    Receipt,
    Request,
    Response,
    StorageError,
    Transaction,
    Write,
    empty,
    json_response,
    usage,
)
from alga_storage.jobs import Job, JobError, Queue
from alga_storage.rewrite import Upgrade, rewrite


class Doc(TypedDict):
    title: str
    pages: int


class Ticket(TypedDict):
    customer: str
    due: int
    number: int


docs = Namespace[Doc]("docs")
numbers = Namespace[int]("numbers")
notes = Namespace[int]("notes")
tickets = Namespace[Ticket]("tickets")
by_due = Index(tickets, "by-due")
secrets = Namespace[str]("secrets")
quotes = Namespace[object]("quotes")


additions = Queue[int]("add")
migrations = Queue[Upgrade]("migrate")


def migrate(job: Job[Upgrade]) -> None:
    numbers = Namespace[int]("numbers")
    rewrite(migrations, job, numbers, lambda old, _: old * 2 if isinstance(old, int) else None)


def add(job: Job[int]) -> None:
    if job.payload < 0:
        raise JobError("no debts", retry_after_seconds=3600)
    Transaction().increment(Namespace[int]("numbers"), "sum", job.payload).finish(job).commit()


class Handler(Extension):
    def respond(self, request: Request) -> Response:
        if ran := additions.handle(request, add) or migrations.handle(request, migrate):
            return ran
        match request.method, request.path:
            case "POST", "/scenario":
                return json_response(scenario())
            case "POST", "/bump":
                bumped = notes.update("contended", lambda count: (count or 0) + 1)
                return json_response(bumped.value)
            case "POST", "/masked":
                matches = by_due.scan()
                seen = [by_due.query().masked, matches.masked, len(list(matches))]
                return json_response([*seen, tickets.delete_all(key_prefix="", skip_masked=True)])
            case "POST", "/quote":
                return json_response(quote(request.json()))
            case "POST", "/relay":
                url, body = request.json()
                answer = fetch(url, method="POST", body=body)
                return Response(answer.status, [], answer.body)
            case "GET", "/noop":
                return empty()
        raise StorageError(ErrorCode.NOT_FOUND, "no such route")


def quote(url: str) -> object:
    """Asks a service with the stored key, at most once a minute."""
    if cached := quotes.get("latest"):
        return cached.value
    key = entry.value if (entry := secrets.get("api-key")) else ""
    headers = {"authorization": f"Bearer {key}"}
    answer = fetch(url, method="POST", headers=headers, json={"symbol": "ALGA"})
    latest = {"type": answer.header("Content-Type"), "body": answer.json()}
    quotes.put("latest", latest, ttl_seconds=60)
    return latest


def scenario() -> dict[str, object]:
    report: dict[str, object] = {}

    doc = Doc(title="Café ☕", pages=1)
    receipt = docs.put("guide", doc, metadata={"lang": "fr"}, ttl_seconds=3600, if_revision=0)
    report["put"] = receipt.revision
    if entry := docs.get("guide"):
        report["get"] = entry.value
    report["absent"] = docs.get("missing") is None

    docs.update("guide", lambda old: Doc(title=old["title"] if old else "", pages=2))
    if entry := docs.get("guide"):
        report["update"] = {
            "revision": entry.revision,
            "pages": entry.value["pages"],
            "metadata": entry.metadata,
            "expires": entry.ttl_expires_at is not None,
        }

    calls = 0

    def lose_the_first_race(count: int | None) -> int:
        nonlocal calls
        calls += 1
        if calls == 1:
            notes.put("raced", 10)
        return (count or 0) + 1

    raced = notes.update("raced", lose_the_first_race)
    report["retry"] = {"calls": calls, "value": raced.value}
    report["patch"] = docs.patch("guide", {"pages": 3}, if_revision=2).value

    writes = [Write(f"n{n:02}", n) for n in range(60)]
    report["bulkPut"] = sum(len(numbers.bulk_put(writes[at : at + 20])) for at in (0, 20, 40))

    page = numbers.list(limit=2, reverse=True)
    report["page"] = {"keys": [i.key for i in page.items], "more": page.next_cursor is not None}

    items = list(numbers.scan(key_prefix="n", limit=7, include_values=True))
    report["scan"] = {"count": len(items), "sum": sum(item.value or 0 for item in items)}

    many = numbers.get_many(["n07", "missing", "n03"])
    report["getMany"] = [found.value if found else None for found in many]
    report["increment"] = numbers.increment("n00", -5).value
    numbers.put("big", 2**53 + 3)
    report["bigIncrement"] = str(numbers.increment("big", -2).value)
    numbers.delete("big")
    report["deleted"] = numbers.get("big") is None

    first = notes.increment("hits", ttl_seconds=90.0, if_revision=0)
    second = notes.increment("hits", -3, ttl_seconds=3600)
    [batched] = Transaction().increment(notes, "batched", ttl_seconds=90).commit()
    try:
        notes.increment("hits", ttl_seconds=90, if_revision=1)
    except StorageError as error:
        report["window"] = {
            "value": second.value,
            "expires": first.ttl_expires_at is not None,
            "prolonged": second.ttl_expires_at != first.ttl_expires_at,
            "inTransaction": batched is not None and batched.ttl_expires_at is not None,
            "stale": error.code.name,
        }

    token = docs.latest_token()
    outcomes = (
        Transaction()
        .check(docs, "guide", 3)
        .put(docs, "draft", doc)
        .patch(docs, "guide", {"pages": 4})
        .delete(numbers, "n01")
        .increment(numbers, "n02", 10)
        .commit()
    )
    report["transaction"] = [describe(outcome) for outcome in outcomes]

    docs.delete("draft", if_revision=1)
    changes = docs.changes(token).items
    report["changes"] = [f"{one.kind.name.lower()} {one.key} {one.revision}" for one in changes]

    numbers.put("n01", 1)
    report["usage"] = next(one.keys for one in usage().namespaces if one.namespace == "numbers")

    try:
        docs.put("guide", doc, if_revision=1)
    except StorageError as error:
        current = error.details["currentRevision"]
        report["stale"] = {**summary(error), "currentRevision": current}
    try:
        Transaction().check(docs, "guide", 0).put(numbers, "never", 1).commit()
    except StorageError as error:
        report["rolledBack"] = {"code": error.code.name, "absent": numbers.get("never") is None}
    try:
        numbers.bulk_put([Write("good", 1), Write("bad/key", 2)])
    except StorageError as error:
        indexes = [one["index"] for one in error.details["failures"]]
        report["bulkRefusal"] = {**summary(error), "indexes": indexes}
    try:
        Namespace[object]("undeclared").get("key")
    except StorageError as error:
        report["undeclared"] = summary(error)
    report["queries"] = queries()
    report["ranges"] = ranges()
    return report


def queries() -> dict[str, object]:
    def ticket(n: int) -> Ticket:
        return Ticket(customer="globex" if n % 2 else "acme", due=20 - n, number=2**53 + n)

    for n in range(10):
        tickets.put(f"t{n}", ticket(n))

    page = by_due.query(equals=["acme"], from_=14, to=20, limit=2, reverse=True)
    matches = by_due.scan(prefix="glo", limit=2, include_values=True)
    dues = [item.value["due"] for item in matches if item.value]

    keys = [item.key for item in page.items]
    found = Index(tickets, "by-number").query(equals=[ticket(1)["number"]])
    report: dict[str, object] = {
        "page": {"keys": keys, "more": page.next_cursor is not None, "masked": page.masked},
        "dues": dues,
        "bigNumber": [item.key for item in found.items],
    }
    try:
        tickets.put("copy", ticket(1))
    except StorageError as error:
        report["duplicate"] = {"reason": error.details["reason"], "index": error.details["index"]}
    return report


def ranges() -> dict[str, object]:
    report: dict[str, object] = {
        "piece": numbers.delete_range(key_prefix="n1", limit=4),
        "rest": numbers.delete_all(start_key="n10", end_key="n50", limit=4),
    }
    try:
        numbers.delete_all()
    except StorageError as error:
        report["unbounded"] = error.code.name
    return report


def summary(error: StorageError) -> dict[str, object]:
    return {"code": error.code.name, "status": error.status}


def describe(outcome: Receipt | None) -> str:
    match outcome:
        case None:
            return "delete"
        case Changed(value={"pages": pages}):
            return f"patch {pages}"
        case Changed(value=count):
            return f"increment {count}"
    return f"put {outcome.revision}"
