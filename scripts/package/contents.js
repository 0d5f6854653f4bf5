// What every archive and package holds.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { fromNpm, npm } from '../from-npm.js';

/** Node 24 cannot start under Debian 12's wine, so an archive for Windows with it could not be tested. */
export const NODE_VERSIONS = { linux: '24.24.0', win: '22.24.0' };

export const MANIFEST = JSON.parse(readFileSync('package.json', 'utf8'));
export const PROGRAMS = Object.keys(MANIFEST.bin);

/** Types and the compiler that some packages name as peers, hidden files, source maps, and binaries for musl. */
const UNUSED = /\/node_modules\/(@?typescript|@types|undici-types)$|(\/\.[^/]*|\.map|\.d\.[cm]?ts|-musl|\/musl_\w+)$/;

/** The folder of a Node. `system` is `linux` or `win`. */
export const nodeFor = (system, cpu, version = NODE_VERSIONS[system]) => fromNpm(`node-${system}-${cpu}`, version);

/** The programs, the library, and the dependencies that npm chooses for that system. */
export function copyCode(home, os, cpu, work) {
  const installed = `${work}/installed`;
  for (const name of ['package.json', 'package-lock.json']) cpSync(name, `${installed}/${name}`);
  npm(['ci', '--omit=dev', '--ignore-scripts', `--os=${os}`, `--cpu=${cpu}`, '--libc=glibc'], installed);
  cpSync(`${installed}/node_modules`, `${home}/node_modules`, {
    recursive: true,
    filter: (path) => !UNUSED.test(path),
  });
  rmSync(installed, { recursive: true });
  cpSync('package.json', `${home}/package.json`);
  const isCode = (path) => !/\.cache$|\/(man|completions|types)$/.test(path);
  cpSync('dist', `${home}/dist`, { recursive: true, filter: isCode });
}

export function copyDocuments(folder, node) {
  const samples = ['examples', 'packaging/haproxy.cfg', 'packaging/alerts.yml'];
  for (const name of ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'LICENSE', 'docs', ...samples])
    cpSync(name, `${folder}/${name}`, { recursive: true });
  cpSync(`${node}/LICENSE`, `${folder}/LICENSE.node`);
}

/** Makes `file` of `member`, which is in `folder`. */
export function packTar(file, folder, member, isQuick) {
  const ofRoot = ['--owner=0', '--group=0', '--numeric-owner', '--mode=go-w,a+rX'];
  const gzip = `--use-compress-program=gzip -n${isQuick ? 1 : 6}`;
  execFileSync('tar', ['--format=gnu', '--sort=name', ...ofRoot, gzip, '-cf', file, '-C', folder, member]);
  return file;
}

export function noteNoCache(target, missing) {
  console.error(`${target}: without ${missing} it gets no compiled code, and will save that at its first run`);
}
