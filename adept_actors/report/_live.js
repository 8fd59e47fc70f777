"use strict";
// The server escapes users' names in all the HTML that it sends.
const [state, above, below, search, found] = ["state", "above", "below", "search", "found"].map((id) =>
  document.getElementById(id),
);
let version = above.dataset.version;
let searching = false;

async function ask(path, query) {
  return (await fetch(`${path}?${new URLSearchParams(query)}`)).json();
}

// One search at a time, so that typing does not queue a drawing for each key.
async function find() {
  if (searching) return;
  searching = true;
  try {
    for (let name; name !== search.value; ) found.innerHTML = await ask("search", { name: (name = search.value) });
  } finally {
    searching = false;
  }
}

function replace(part, html) {
  const scrolled = [...part.querySelectorAll(".scroll")].map((box) => box.scrollTop);
  part.style.minHeight = `${part.offsetHeight}px`; // or the page would jump while new pictures load
  part.innerHTML = html;
  part.querySelectorAll(".scroll").forEach((box, n) => (box.scrollTop = scrolled[n] ?? 0));
}

async function refresh() {
  try {
    const news = document.hidden ? null : await ask("news", { version });
    if (news) {
      [state.className, state.textContent, version] = [news.state, news.words, news.version];
      if (news.above) {
        replace(above, news.above);
        replace(below, news.below);
        if (search.value) await find();
      }
    }
  } catch {
    [state.className, state.textContent, version] = ["lost", "adept watch does not answer, so this is out of date.", ""];
  }
  setTimeout(refresh, 1000);
}

search.oninput = find;
found.onclick = ({ target }) => {
  if (target.tagName === "BUTTON") {
    search.value = target.value;
    find();
  }
};
refresh();
