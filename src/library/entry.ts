import { probing } from '../engine/core/failures.ts';

// What `import`, `require` and a bundler all begin with. Native code, threads and workers are files of their own, which
// a bundle cannot hold, so it uses the installed package wherever there is one.

const LIBRARY = 'kitesync-library.js';
const ADVICE =
  'kitesync has native code, threads and workers, which a bundle cannot hold. ' +
  'Install kitesync where the bundle runs, in a node_modules folder beside or above';
const LOSSES = 'Until then it only copies locally, more slowly, and without ACLs, xattrs or devices.';

/** `place` is the file or URL of the running code. `bundled` is the library as far as a bundle can hold it. */
export function loadLibrary(place: string, bundled?: unknown): unknown {
  // A bundler would replace or follow a plain `require`.
  const load = process.getBuiltinModule('node:module').createRequire(place);
  const find = (name: string) => probing(() => load.resolve(name));
  const file = find(`./${LIBRARY}`) ?? find('kitesync/package.json')?.replace(/package\.json$/, `dist/${LIBRARY}`);
  if (file) return load(file);
  if (!bundled) throw new Error(`${ADVICE} ${place}`);
  process.emitWarning(`${ADVICE} ${place}`, { code: 'KITESYNC_BUNDLED', detail: LOSSES });
  return bundled;
}
