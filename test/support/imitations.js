// Ways to make this machine behave as another system, or as a failing one.
import './backends-as-stores.js';
import { openStorage } from '../../src/engine/storage/open.ts';
import { sandbox } from './run.js';
import { build } from './tree.js';

/** An environment in which Node runs `script` before the program. */
export const withHook = (script) => ({
  NODE_OPTIONS: `--require=${build(sandbox(), { 'hook.cjs': script })}/hook.cjs`,
});

/** An environment whose C library is as `change` makes it, given each call's name and binding. */
export function withLibc(change) {
  return withHook(`const { dlopen } = process;
    process.dlopen = (module, path, ...rest) => {
      dlopen(module, path, ...rest);
      if (!path.endsWith('koffi.node')) return;
      const ffi = module.exports, { load } = ffi;
      const view = (library) => ({ __proto__: library, func: (type) => (${change})(/(\\w+)\\(/.exec(type)[1], library.func(type)) });
      ffi.load = (file, ...more) => (file ? load(file, ...more) : view(load(file)));
    };`);
}

/** The machine's storage, with `before` told of each call on a directory, a file or an inode. */
export function watched(before) {
  const reals = new WeakMap();
  function wrap(real) {
    const proxy = new Proxy(real, {
      // The engine would make a Linux handle's calls in bulk, unseen.
      getPrototypeOf: () => null,
      get: (target, method) =>
        typeof target[method] !== 'function'
          ? target[method]
          : (...args) => {
              before(method, target, ...args);
              const result = target[method](...args.map((each) => reals.get(each) ?? each));
              return /^(open|create|inode)/.test(method) ? wrap(result) : result;
            },
    });
    reals.set(proxy, real);
    return proxy;
  }
  const storage = openStorage();
  return {
    ...storage,
    openRoot: () => wrap(storage.openRoot()),
    openWorkingDirectory: () => wrap(storage.openWorkingDirectory()),
  };
}
