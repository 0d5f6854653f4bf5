// Fails when a folder under src/ imports from its own row or a higher one, or reaches for what it may not.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const LAYERS = [
  ['bin', 'index.ts'],
  ['cli'],
  ['library'],
  ['netkite', 'distfile', 'packages'],
  ['daemon', 'install'],
  ['session'],
  ['sumdb'],
  ['report', 'transport'],
  ['transfer'],
  ['options'],
  ['wire'],
  ['delta', 'filter'],
  ['storage'],
  ['sys'],
  ['core'],
];
const WITHOUT_IO = ['wire', 'delta', 'filter', 'core'];
const IO_MODULE = /^node:(fs|net|tls|child_process)|\/storage\//;

const rowOf = (folder) => LAYERS.findIndex((row) => row.includes(folder));
const folderOf = (file) => relative('src', file).split(sep)[0];

function faultOf(file, specifier) {
  const folder = folderOf(file);
  if (specifier === 'koffi' && folder !== 'sys') return 'only sys/ may use the FFI';
  if (WITHOUT_IO.includes(folder) && IO_MODULE.test(specifier)) return `${folder}/ does no I/O`;
  if (!specifier.startsWith('.') || specifier.endsWith('.json')) return undefined;
  const target = folderOf(join(dirname(file), specifier));
  return target === folder || rowOf(target) > rowOf(folder) ? undefined : 'imports must point downward';
}

const sources = readdirSync('src', { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join('src', name));
const faults = sources.flatMap((file) => {
  if (rowOf(folderOf(file)) < 0) return [`${file}: its folder has no layer in ${import.meta.filename}`];
  const imports = readFileSync(file, 'utf8').matchAll(/(?:\bfrom |\bimport\(|\brequire\()'([^']+)'/g);
  return [...imports].flatMap(([, specifier]) => {
    const fault = faultOf(file, specifier);
    return fault ? [`${file}: '${specifier}': ${fault}`] : [];
  });
});

for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
