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
const sending = (method) => async (route, body, query) => {
  const isFile = body instanceof Blob;
  const response = await send(route, query, {
    method,
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
  });
  return response.json();
};

export const [post, put, patch] = ["POST", "PUT", "PATCH"].map(sending);

/** The last page of a list, with the items of them all. */
export async function everyPage(route, query) {
  let items = [];
  let page;
  do {
    page = await get(route, { ...query, limit: PAGE, cursor: page?.next });
    items = items.concat(page.items);
  } while (page.next);
  return { ...page, items };
}

export const everyItem = async (route, query) => (await everyPage(route, query)).items;
