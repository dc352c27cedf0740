// The libraries that the host serves. They load late, so the state never waits for them.

const loading = new Map();

function add(file) {
  const url = new URL(file, import.meta.url);
  const element = file.endsWith(".css")
    ? Object.assign(document.createElement("link"), { rel: "stylesheet", href: url })
    : Object.assign(document.createElement("script"), { src: url });
  return new Promise((resolve, reject) => {
    element.onload = resolve;
    element.onerror = () => {
      loading.delete(file);
      element.remove();
      reject();
    };
    // First, so that the page's own styles win.
    document.head.prepend(element);
  });
}

/** The global that these files define. A file that failed is tried again at the next call. */
export async function library(global, purpose, ...files) {
  for (const file of files) if (!loading.has(file)) loading.set(file, add(file));
  try {
    await Promise.all(files.map((file) => loading.get(file)));
  } catch {
    throw new Error(`the ${purpose} library did not load`);
  }
  return window[global];
}
