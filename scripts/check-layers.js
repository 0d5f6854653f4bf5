// Fails when a folder under src/ imports from its own row or a higher one, when imports form a circle, or when a file
// reaches for what it may not. Imports of types count.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';

const LAYERS = [
  ['bin', 'index.ts'],
  ['library', 'kitesync'],
  ['netkite', 'kitedist', 'kitepup', 'kitesyncdb'],
  ['daemon', 'installer'],
  ['cli'],
  ['client'],
  ['features'],
  ['engine/session'],
  ['engine/ends', 'engine/plan'],
  ['engine/checksum-db', 'engine/stores'],
  ['engine/logins'],
  ['engine/report', 'engine/transport'],
  ['engine/transfer'],
  ['engine/options'],
  ['engine/wire'],
  ['engine/delta', 'engine/filter'],
  ['engine/storage'],
  ['engine/sys'],
  ['engine/core'],
];
const WITHOUT_IO = /^engine\/(wire|delta|filter|core)$/;
const IO_MODULE = /^node:(fs|net|tls|child_process)|\/storage\//;

const rowOf = (folder) => LAYERS.findIndex((row) => row.includes(folder));
const folderOf = (file) => /^(engine\/)?[^/]+/.exec(relative('src', file).replaceAll(sep, '/'))[0];
const isOwn = (specifier) => specifier.startsWith('.') && !specifier.endsWith('.json');

const specifiersOf = new Map(
  readdirSync('src', { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join('src', name))
    .map((file) => {
      const imports = readFileSync(file, 'utf8').matchAll(/(?:\bfrom |^import |\bimport\(|\brequire\()'([^']+)'/gm);
      return [file, [...imports].map(([, specifier]) => specifier)];
    }),
);

function faultOf(file, specifier) {
  const folder = folderOf(file);
  if (specifier === 'koffi' && folder !== 'engine/sys') return 'only engine/sys may use the FFI';
  if (WITHOUT_IO.test(folder) && IO_MODULE.test(specifier)) return `${folder} does no I/O`;
  if (!isOwn(specifier)) return undefined;
  const target = folderOf(join(dirname(file), specifier));
  return target === folder || rowOf(target) > rowOf(folder) ? undefined : 'imports must point downward';
}

function layerFaults([file, specifiers]) {
  if (rowOf(folderOf(file)) < 0) return [`${file}: its folder has no layer in ${import.meta.filename}`];
  return specifiers.flatMap((specifier) => {
    const fault = faultOf(file, specifier);
    return fault ? [`${file}: '${specifier}': ${fault}`] : [];
  });
}

const finished = new Set();

function circlesFrom(file, route = []) {
  if (route.includes(file)) return [`import circle: ${[...route.slice(route.indexOf(file)), file].join(' > ')}`];
  if (finished.has(file)) return [];
  const targets = new Set(specifiersOf.get(file)?.filter(isOwn));
  const circles = [...targets].flatMap((specifier) => circlesFrom(join(dirname(file), specifier), [...route, file]));
  finished.add(file);
  return circles;
}

const faults = [
  ...[...specifiersOf].flatMap(layerFaults),
  ...[...specifiersOf.keys()].flatMap((file) => circlesFrom(file)),
];
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
