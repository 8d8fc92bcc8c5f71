// The baseline for SQLite: one round on Deno KV, printed as [latencies in µs, seconds taken].

interface Job {
  call: "fill" | "get" | "put";
  callers: number;
  keys: number;
  seconds: number;
  file: string;
}

const job: Job = JSON.parse(Deno.args[0]);
const kv = await Deno.openKv(job.file);
const value = (): string => "v".repeat(64 + Math.floor(Math.random() * 385));
const key = (number: number): string[] => ["data", String(1_000_000 + number)];

async function round(seconds: number): Promise<[number[], number]> {
  const micros: number[] = [];
  const started = performance.now();
  const caller = async (): Promise<void> => {
    while (performance.now() - started < seconds * 1000) {
      const chosen = key(Math.floor(Math.random() * job.keys));
      const text = value();
      const before = performance.now();
      await (job.call === "get" ? kv.get(chosen) : kv.set(chosen, text));
      micros.push((performance.now() - before) * 1000);
    }
  };
  await Promise.all(Array.from({ length: job.callers }, caller));
  return [micros, (performance.now() - started) / 1000];
}

for (let number = 0; job.call === "fill" && number < job.keys; number++) await kv.set(key(number), value());
// Lets the JIT compiler warm up.
await round(0.3);
console.log(JSON.stringify(await round(job.seconds)));
kv.close();
