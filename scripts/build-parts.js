// Cuts the programs' code into a few scripts, so that a short run need not read the code that it does not use.
//
// A module lies in the first part that imports it statically. Another part reaches it through the launcher's `load`,
// and keeps its exports in variables, so a call costs what it would in one script. esbuild's own splitting makes dozens
// of ES modules, which start far more slowly.
import { join, relative } from 'node:path';
import { build } from 'esbuild';

const pathOf = ({ resolveDir, path }) => relative('.', join(resolveDir, path)).replaceAll('\\', '/');

/**
 * `roots` has the first modules of each part; the last part also takes whatever is left of `entries`. Gives each part's
 * code, which yields a function from a module's path to its exports, and the part of each module.
 */
export async function buildParts(options, entries, roots) {
  const unwritten = { ...options, outdir: 'dist', write: false, metafile: true };
  const { inputs } = (await build({ ...unwritten, entryPoints: entries, plugins: [] })).metafile;
  const importsOf = (path) => inputs[path].imports.filter(({ external }) => !external);
  const owners = new Map();
  function claim(path, part) {
    if (owners.has(path)) return;
    owners.set(path, part);
    for (const each of importsOf(path)) if (each.kind !== 'dynamic-import') claim(each.path, part);
  }
  const parts = Object.keys(roots);
  for (const part of parts) for (const path of roots[part]) claim(path, part);
  for (const path of Object.keys(inputs)) claim(path, parts.at(-1));

  const foreign = (path) => importsOf(path).filter((each) => owners.get(each.path) !== owners.get(path));
  const shared = [
    ...new Set([
      ...entries,
      ...Object.keys(inputs)
        .flatMap(foreign)
        .map(({ path }) => path),
    ]),
  ];
  const { outputs } = (
    await build({ entryPoints: shared, outdir: 'dist', write: false, metafile: true, format: 'esm' })
  ).metafile;
  const names = new Map(Object.values(outputs).map(({ entryPoint, exports }) => [entryPoint, exports.join(', ')]));

  const linking = (part) => ({
    name: 'parts',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^offer:/ }, ({ path }) => ({ path: path.slice('offer:'.length), namespace: 'offer' }));
      onResolve({ filter: /^\./, namespace: 'file' }, (request) =>
        owners.get(pathOf(request)) === part ? undefined : { path: pathOf(request), namespace: 'borrow' },
      );
      onLoad({ filter: /./, namespace: 'offer' }, ({ path }) => ({
        contents: `import { ${names.get(path)} } from './${path}'; offered.set('${path}', { ${names.get(path)} });`,
        resolveDir: '.',
      }));
      onLoad({ filter: /./, namespace: 'borrow' }, ({ path }) => ({
        contents: `export const { ${names.get(path)} } = givenLauncher.load('${owners.get(path)}', '${path}');`,
      }));
    },
  });
  const code = {};
  for (const part of parts) {
    const table = shared
      .filter((path) => owners.get(path) === part)
      .map((path) => `case '${path}': require('offer:${path}'); break;`);
    const { outputFiles } = await build({
      ...unwritten,
      stdin: {
        contents: `offer = (path) => { switch (path) { ${table.join('\n')} } return offered.get(path); };`,
        resolveDir: '.',
      },
      banner: { js: `(function (require, givenLauncher) { ${options.banner.js} const offered = new Map(); let offer;` },
      footer: { js: 'return offer; })' },
      plugins: [linking(part), ...options.plugins],
    });
    code[part] = outputFiles[0].text;
  }
  return { code, owners };
}
