// Streamlit runs this file. It mounts a module of this folder, and again only if its data changed.

const mounted = new WeakMap();

export default function ({ parentElement, data }) {
  let state = mounted.get(parentElement);
  if (state?.version !== data.version) {
    state?.close();
    const root = parentElement.appendChild(document.createElement("div"));
    const ready = import(new URL(`/desk/card/${data.module}.js`, location.href).href).then(
      (module) => module.mount(root, data.content),
    );
    const close = () => {
      mounted.delete(parentElement);
      root.remove();
      ready.then((unmount) => unmount?.());
    };
    state = { version: data.version, close };
    mounted.set(parentElement, state);
  }
  return state.close;
}
