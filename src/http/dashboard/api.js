// The public API, with the key and the source that the user chose.

export const session = { source: sessionStorage.source };

export class ApiError extends Error {
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

export async function request(path, query = {}, options = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== "" && value != null);
  const headers = sessionStorage.apiKey ? { authorization: `Bearer ${sessionStorage.apiKey}` } : {};
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, { headers, ...options });
  if (response.ok) return response;
  const fallback = { status: response.status, detail: `The server answered ${response.status}.` };
  throw new ApiError(await response.json().catch(() => fallback));
}

export const get = async (path, query) => (await request(path, query)).json();

export async function post(path, query, body) {
  const content = body instanceof Blob ? body : JSON.stringify(body);
  return (await request(path, query, { method: "POST", body: content })).json();
}

export const inSource = (query = {}) => ({ source: session.source, ...query });

// A link cannot carry the key, so the file is fetched and then saved.
export async function download(path, query, name) {
  const url = URL.createObjectURL(await (await request(path, query)).blob());
  Object.assign(document.createElement("a"), { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

let methods;
export async function methodNames() {
  methods ??= (await get("/openapi.json")).components.schemas.Method.enum;
  return methods;
}
