// Requests and small DOM helpers. Text reaches the page only as text nodes, never as markup.

// The token comes after the #, which a browser sends to no server, and stays there for bookmarks.
const token = location.hash.slice(1);
addEventListener("hashchange", () => location.reload());

export const byId = (id) => document.getElementById(id);

export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

// Leaves equal text alone, or a screen reader would say it again at every status.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const showProblem = (text) => setText(byId("problem"), sentence(text));

export async function api(method, path, body) {
  const response = await fetch(`api/${path}`, {
    method,
    headers: { Authorization: `Bearer ${encodeURIComponent(token)}` },
    body: body instanceof Blob ? body : JSON.stringify(body),
  }).catch(() => {
    throw new Error("the console does not answer; is `voxdial console` still running?");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.status === 204 ? null : response.json();
}

export function openEvents(source) {
  const url = new URL(`api/${source}/events`, location.href.split("#")[0].replace(/^http/, "ws"));
  return new WebSocket(url, ["voxdial", token.replace(/[^\w-]/g, "") || "none"]);
}
