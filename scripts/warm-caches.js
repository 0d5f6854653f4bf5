// V8 saves only the code that it has had to compile, so the usual kinds of transfer are run.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';

const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** A run of each kind is saved once, so it must meet files that are new, changed, unchanged and extra. */
function makeTree(top, own) {
  for (const directory of ['kept', own]) {
    mkdirSync(`${top}/${directory}`, { recursive: true });
    for (const name of ['a', 'b', 'c']) writeFileSync(`${top}/${directory}/${name}`, name.repeat(1000));
    for (const name of ['a', 'b', 'c', '.']) utimesSync(`${top}/${directory}/${name}`, 1e9, 1e9);
  }
  writeFileSync(`${top}/changed`, own.repeat(1000));
}

/** `command` starts kitesync. Without `hasShell`, both ends of the wire run in one process. */
export function warmCaches(command, { hasShell = process.platform !== 'win32', env = {} } = {}) {
  const cwd = mkdtempSync(`${tmpdir()}/kitesync-build-`);
  const [program, ...start] = command;
  const options = {
    cwd,
    env: { PATH: process.env.PATH, KITESYNC_WARMING_UP: '1', KITESYNC_DIGESTS: 'always', ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  };
  const copy = (...words) => execFileSync(program, [...start, '-av', '--delete', ...words], options);
  try {
    makeTree(`${cwd}/source`, 'new');
    for (const name of ['copy', 'first', 'second', 'third', 'fourth']) makeTree(`${cwd}/${name}`, 'extra');
    copy('source/', 'copy');
    // These load the other parts.
    copy('--json', ...(hasShell ? [] : ['-z', '--no-W']), 'source/', 'other');
    if (!hasShell) return;
    // Stands in for ssh. The server's words follow the names of the host and the program.
    writeFileSync(`${cwd}/shell`, `shift 2; exec ${command.map(quoted).join(' ')} "$@"`);
    // Of two ends that save at once only one succeeds, so each is done twice.
    for (const name of ['first', 'second']) copy('-z', '--rsh=/bin/sh shell', 'source/', `host:${name}`);
    for (const name of ['third', 'fourth']) copy('--rsh=/bin/sh shell', 'host:copy/', name);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
