// An archive for Linux is laid out as /usr is, so it works where it is unpacked, and in /usr/local.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { warmCaches } from '../warm-caches.js';
import { copyCode, copyDocuments, MANIFEST, nodeFor, noteNoCache, PROGRAMS, packTar } from './contents.js';

/**
 * To Node the second line is a string and a comment, so a program still sees the name that it was called by. Called
 * from the archive's own bin, it need not start readlink.
 */
const FINDS_OWN_NODE = [
  "#!/bin/sh\n':' //",
  `kitesync_file=\${0%/*}/../lib/kitesync/dist/\${0##*/}.js`,
  '[ "$0" -ef "$kitesync_file" ] || kitesync_file=$(command -p readlink -f -- "$0")',
  `exec "\${kitesync_file%/*/*}/node" "$0" "$@"`,
].join('; ');

const UNITS = readdirSync('packaging').filter((name) => /\.(service|socket|timer)$/.test(name));

/** `heading` takes the place of each program's `#!` line. Gives the folder that has Node and the code. */
export function layOut(prefix, { cpu, heading, zshFolder, work }) {
  const home = `${prefix}/lib/kitesync`;
  copyCode(home, 'linux', cpu, work);
  // Only Node and the programs are ever run by name.
  execFileSync('chmod', ['-R', 'a-x,a+X', home]);
  const node = nodeFor('linux', cpu);
  cpSync(`${node}/bin/node`, `${home}/node`);
  copyDocuments(`${prefix}/share/doc/kitesync`, node);
  for (const unit of UNITS) cpSync(`packaging/${unit}`, `${prefix}/lib/systemd/system/${unit}`);
  mkdirSync(`${prefix}/bin`);
  for (const name of PROGRAMS) {
    const script = readFileSync(`dist/${name}.js`, 'utf8');
    writeFileSync(`${home}/dist/${name}.js`, heading + script.slice(script.indexOf('\n')));
    chmodSync(`${home}/dist/${name}.js`, 0o755);
    symlinkSync(`../lib/kitesync/dist/${name}.js`, `${prefix}/bin/${name}`);
    cpSync(`dist/man/${name}.1`, `${prefix}/share/man/man1/${name}.1`);
    cpSync(`dist/completions/${name}.bash`, `${prefix}/share/bash-completion/completions/${name}`);
    cpSync(`dist/completions/_${name}`, `${prefix}/share/zsh/${zshFolder}/_${name}`);
  }
  return home;
}

export function linuxArchive(cpu, { work, isQuick }) {
  const name = `kitesync-${MANIFEST.version}-linux-${cpu}`;
  const home = layOut(`${work}/${name}`, { cpu, heading: FINDS_OWN_NODE, zshFolder: 'site-functions', work });
  const command = [`${home}/node`, `${home}/dist/kitesync.js`];
  const machine = { x64: 'x86_64', arm64: 'aarch64' }[cpu];
  const [qemu, libraries] = [`qemu-${machine}`, `/usr/${machine}-linux-gnu`];
  if (cpu === process.arch) warmCaches(command);
  else if (existsSync(`${libraries}/lib/libstdc++.so.6`) && !spawnSync(qemu, ['--version']).error)
    warmCaches([qemu, '-L', libraries, ...command], { hasShell: false });
  else noteNoCache(name, `${qemu} and ${libraries}`);
  return packTar(`${work}/${name}.tar.gz`, work, name, isQuick);
}
