// Asking the page's own server.

/** Rejects with the server's own words if it refuses, and then has `isRefusal` set. */
export async function get(path, parameters = {}) {
  const reply = await fetch(`api/${path}?${new URLSearchParams(parameters)}`, { signal: AbortSignal.timeout(10_000) });
  const content = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(content.error), { isRefusal: true });
  return content;
}

/** Call `refresh` for ever, while the page is visible. */
export async function poll(refresh, milliseconds) {
  if (!document.hidden) await refresh().catch(reportError);
  setTimeout(() => poll(refresh, milliseconds), milliseconds);
}
