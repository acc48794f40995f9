// Keeps an open page up to date in place, and says so when the daemon does not answer.
// Without this script the page reloads itself instead.
"use strict";
const RETRY_S = 10;
const PATIENCE_S = 20;
let timer;

// Changes only what differs, so that opened tables, the focus and the scroll position stay.
function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    shown.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const ids = new Set(Array.from(fresh.children, (child) => child.id));
  const children = Array.from(fresh.childNodes);
  for (const child of Array.from(shown.children)) {
    if (child.id && !ids.has(child.id)) child.remove();
  }
  children.forEach((child, index) => {
    const match = shown.childNodes[index] || null;
    const twin = child.id ? Array.from(shown.children).find((each) => each.id === child.id) : match;
    if (twin && twin.nodeName === child.nodeName && twin.id === child.id) {
      while (shown.childNodes[index] !== twin) shown.childNodes[index].remove();
      patch(twin, child);
    } else {
      shown.insertBefore(child, match);
    }
  });
  while (shown.childNodes.length > children.length) shown.lastChild.remove();
}

// Returns null unless the daemon answers. A proxy's error page is no answer.
async function fetchPage() {
  const request = new AbortController();
  const limit = setTimeout(() => request.abort(), 1000 * PATIENCE_S);
  try {
    const reply = await fetch(location.href, { signal: request.signal });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    return page.body.dataset.refreshS ? page : null;
  } catch (error) {
    return null;
  } finally {
    clearTimeout(limit);
  }
}

function isSameRelease(page) {
  const isSame = (tag) => page.querySelector(tag).isEqualNode(document.querySelector(tag));
  return isSame("script") && isSame("style");
}

function schedule(seconds) {
  clearTimeout(timer);
  timer = setTimeout(refresh, 1000 * seconds);
}

async function refresh() {
  if (document.hidden) return; // it is refreshed when it is shown again
  const page = await fetchPage();
  if (!page) {
    document.getElementById("unreachable").hidden = false;
    document.getElementById("verdict").className = "pill alert";
    document.getElementById("verdict").textContent = "Not updated";
  } else if (isSameRelease(page)) {
    document.title = page.title;
    patch(document.body, page.body);
  } else {
    location.reload();
  }
  schedule(page ? document.body.dataset.refreshS : RETRY_S);
}

addEventListener("DOMContentLoaded", () => schedule(document.body.dataset.refreshS));
addEventListener("online", refresh);
document.addEventListener("visibilitychange", refresh);
