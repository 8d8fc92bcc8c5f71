import { expect, test, vi } from "vitest";
import * as recipes from "../src/recipes.ts";

const { events, leases, mirror, tags, tickets, users } = recipes;

test("a guarded update keeps what a rival wrote meanwhile", () => {
  vi.spyOn(tags, "get").mockImplementationOnce(() => {
    tags.put("post", ["rival"]);
    return undefined;
  });
  expect(recipes.addTag("post", "mine")).toBe(2);
  expect(tags.get("post")?.value).toEqual(["rival", "mine"]);
});

test("a lease has one holder, who can renew it", () => {
  const revision = recipes.holdLease("job", "ann", 0);
  expect(() => recipes.holdLease("job", "bob", 0)).toThrow(expect.objectContaining({ code: "REVISION_MISMATCH" }));
  expect(recipes.holdLease("job", "ann", revision)).toBe(2);
  expect(leases.get("job")).toMatchObject({ value: "ann", ttlExpiresAt: expect.any(String) });
});

test("a customer's open tickets come by due date", () => {
  tickets.put("late", { customer: "acme", status: "open", due: "2030-03-01" });
  tickets.put("soon", { customer: "acme", status: "open", due: "2030-01-01" });
  tickets.put("done", { customer: "acme", status: "closed", due: "2030-01-01" });
  tickets.put("other", { customer: "globex", status: "open", due: "2030-01-01" });
  const keys = (before?: string): string[] => recipes.openTickets("acme", before).items.map((it) => it.key);
  expect(keys()).toEqual(["soon", "late"]);
  expect(keys("2030-03-01")).toEqual(["soon"]);
});

test("an address has one user at a time", () => {
  expect([recipes.setEmail("ann", "a"), recipes.setEmail("bob", "a")]).toEqual([true, false]);
  expect([recipes.setEmail("ann", "b"), recipes.setEmail("bob", "a")]).toEqual([true, true]);
});

test("only older events are forgotten", () => {
  events.bulkPut(["2030-01-30:login", "2030-01-31:login"].map((key) => ({ key, value: 1 })));
  expect(recipes.forgetEventsBefore("2030-01-31")).toBe(false);
  expect(events.list().items.map((it) => it.key)).toEqual(["2030-01-31:login"]);
});

test("a sync applies each key's last change, once", () => {
  for (const [user, email] of Object.entries({ ann: "a", bob: "b" })) users.put(user, { email });
  users.put("ann", { email: "c" });
  expect(recipes.syncUsers()).toBe(3);
  users.delete("bob");
  expect([recipes.syncUsers(), recipes.syncUsers()]).toEqual([1, 0]);
  expect(mirror.list({ includeValues: true }).items).toMatchObject([{ key: "ann", value: 2 }]);
});
