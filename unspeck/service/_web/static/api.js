// Requests to the service, with its token where it has one.

export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token.trim());
export const streamPath = (name) => `api/streams/${encodeURIComponent(name)}`;
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export async function request(path, options = {}) {
  const headers = hasToken() ? { Authorization: `Bearer ${encodeURIComponent(sessionStorage.getItem("token"))}` } : {};
  const response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(15000) });
  if (!response.ok) throw new ApiError(response.status, (await response.json()).error);
  return response;
}

export const getJson = async (path) => (await request(path)).json();
