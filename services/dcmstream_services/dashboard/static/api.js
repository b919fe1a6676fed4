// The page asks for what is newest whenever it is ready to draw, so no backlog can form.

const RETRY_MS = 1000;

/** Return an answer of the JSON API. If the server holds no such thing, tell `refused` why and return null. */
export async function get(path, query = {}, patience = 4, refused = () => {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const response = await fetch(`api/${path}?${new URLSearchParams(given)}`, {
    signal: AbortSignal.timeout(1000 * patience),
  });
  if (response.status === 404 || response.status === 400) {
    refused((await response.json()).error);
    return null;
  }
  if (!response.ok) throw Object.assign(new Error(response.statusText), { status: response.status });
  return response.json();
}

/** Send something to be stored. Anything but the server's word that it was is an error. */
export async function post(path, body) {
  const sent = fetch(`api/${path}`, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  const response = await sent.catch(() => Promise.reject(new Error("The server did not answer, so this may not be stored.")));
  if (response.ok) return response.json();
  throw new Error(response.status === 400 ? (await response.json()).error : `Not stored: ${await response.text()}`);
}

/** Keeps one answer up to date, with at most one request under way. */
export class Feed {
  data = null;
  error = null; // why there is no data
  failed = false;
  #wanted = "null";
  #held = "null";
  #busy = false;
  #ready = new Map(); // answers that were asked for ahead of need

  constructor(path, changed, patience = 10) {
    Object.assign(this, { path, changed, patience });
  }

  get pending() {
    return this.#wanted !== this.#held;
  }

  /** Fetch what is likely to be wanted next, as [query, revision], and forget what no longer is. */
  prepare(likely) {
    const keys = likely.map((each) => JSON.stringify(each));
    const fetched = (key, k) => this.#ready.get(key) ?? get(this.path, likely[k][0], this.patience).catch(() => null);
    this.#ready = new Map(keys.map((key, k) => [key, fetched(key, k)]));
  }

  /** Fetch again if the query or the revision is new. A null query clears the answer. */
  async want(query, revision = null) {
    this.#wanted = JSON.stringify(query && [query, revision]);
    if (this.#busy) return;
    this.#busy = true;
    try {
      while (this.pending) {
        const asked = this.#wanted;
        const [fields] = JSON.parse(asked) ?? [];
        try {
          this.error = null;
          const ready = await this.#ready.get(asked);
          this.data = ready ?? (fields ? await get(this.path, fields, this.patience, (why) => (this.error = why)) : null);
        } catch {
          this.failed = true;
          await new Promise((resume) => setTimeout(resume, RETRY_MS));
          continue;
        }
        [this.#held, this.failed] = [asked, false];
        this.changed();
      }
      this.failed = false;
    } finally {
      this.#busy = false;
    }
  }
}
