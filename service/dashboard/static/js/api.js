// The public API, with the key if there is one. Addresses are relative, so a path prefix works.

const KEY = "varserve-key";
const PAGE = 10000;

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (secret) => sessionStorage.setItem(KEY, secret),
  forget: () => sessionStorage.removeItem(KEY),
};

export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** A template tag that encodes every value as one step of a path. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function queryString(query = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().filter((value) => value != null && value !== "").map((value) => [name, value]),
  );
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

export async function send(route, query, { headers, ...options } = {}) {
  const authorization = key.get() && { Authorization: `Bearer ${key.get()}` };
  const response = await fetch(`v1${route}${queryString(query)}`, {
    ...options,
    cache: "no-store",
    headers: { "X-Requested-With": "varserve", ...headers, ...authorization },
  }).catch(() => {
    throw new Problem(0, "the service did not answer; check that it is running");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorized"));
  const problem = await response.json().catch(() => ({}));
  throw new Problem(response.status, problem.detail ?? `the service answered ${response.status}`);
}

export const get = async (route, query) => (await send(route, query)).json();

/** `body` is a file, or else is sent as JSON. */
export async function post(route, body, query) {
  const isFile = body instanceof Blob;
  const response = await send(route, query, {
    method: "POST",
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
  });
  return response.json();
}

export async function everyItem(route, query) {
  let items = [];
  let cursor;
  do {
    const page = await get(route, { ...query, limit: PAGE, cursor });
    items = items.concat(page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}
