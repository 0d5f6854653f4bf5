// V8's compiled code, kept in files. V8 runs whatever it is given, and checks little more than versions and lengths.

import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import type { Script } from 'node:vm';
import { probing } from '../../engine/core/failures.ts';
import { readBriefly } from './read.ts';

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
const OTHERS_WRITE = 0o022;
const HEADING_BYTES = 512;
const PIECE_BYTES = 64 * 1024;
const MAX_BYTES = 32 * 1024 * 1024;
/** V8 drops code that has lain idle through a few collections. A run that has lost more than this saves nothing. */
const SMALLEST_SHARE = 0.95;
/** What is older is probably for a Node or a release that has gone. If not, it is made again. */
const KEPT_MILLISECONDS = 30 * 24 * 3600 * 1000;

const user = process.geteuid?.();
/** Two builds of one version of Node may differ. */
const node = `${process.version}-${process.platform}-${process.arch}-${probing(() => statSync(process.execPath).size)}`;

/**
 * The code of one script on this Node. It lies beside the script, where it is trusted as the script is, or else in the
 * user's cache directory. A file has a heading, which lists the kinds of run that have added to it, and the code twice:
 * comparing the copies finds damage in a fraction of the time that Node takes to load a checksum.
 */
export class CodeCache {
  private readonly name: string;
  private found: { readonly directory: string; readonly kinds: string[]; readonly length: number } | undefined;

  constructor(
    private readonly packageDirectory: string,
    scriptName: string,
    private readonly scriptStats: Stats,
  ) {
    this.name = `${scriptName}-${node}.cache`;
  }

  /** Valid until the next file is read. */
  read(): Buffer | undefined {
    return this.readFrom(this.packageDirectory) ?? this.readFrom(userDirectories().at(-1));
  }

  /** Saves what V8 has compiled by now, unless a run of this kind has done so. Does nothing where it cannot be done safely. */
  keep(script: Script, kind: string, trees: readonly Buffer[]): void {
    const { found, packageDirectory } = this;
    const isRejected = script.cachedDataRejected === true;
    // V8 takes code only from a Node with the same options, and a run without any is the one to serve.
    const isServed = isRejected ? process.execArgv.length > 0 || process.env.NODE_OPTIONS : found?.kinds.includes(kind);
    if (isServed || process.geteuid?.() !== user) return;
    const kinds = [...(found && !isRejected ? found.kinds : []), kind];
    const write = (directory: string) =>
      isOurs(directory) && isOutside(directory, trees) && this.writeTo(directory, script, kinds);
    if (found) write(found.directory);
    else if (!write(packageDirectory)) probing(() => inUserDirectory(write, trees));
  }

  /** In the user's directory it names the file's inode, so that one which a transfer or a link has put there is not run. */
  private stamp(directory: string, { ino }: Stats): string {
    return `${this.name}:${directory === this.packageDirectory ? '' : ino}`;
  }

  private readFrom(directory: string | undefined): Buffer | undefined {
    if (!directory || !existsSync(`${directory}/${this.name}`)) return undefined;
    return withFile(`${directory}/${this.name}`, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0, (fd) => {
      const stats = fstatSync(fd);
      const { uid, mode } = directory === this.packageDirectory ? this.scriptStats : { uid: user, mode: 0 };
      const length = (stats.size - HEADING_BYTES) / 2;
      if (stats.uid !== uid || stats.mode & OTHERS_WRITE & ~mode || !(length > 0 && length < MAX_BYTES))
        return undefined;
      const [stamp, ...kinds] = readBriefly(fd, HEADING_BYTES).toString('latin1').trimEnd().split(' ');
      if (stamp !== this.stamp(directory, stats) || !Number.isInteger(length)) return undefined;
      const code = readBriefly(fd, length);
      for (let at = 0; at < length; at += PIECE_BYTES) {
        if (!readBriefly(fd, PIECE_BYTES, length).equals(code.subarray(at, at + PIECE_BYTES))) return undefined;
      }
      this.found = { directory, kinds, length };
      return code;
    });
  }

  private writeTo(directory: string, script: Script, kinds: string[]): boolean | undefined {
    const isShared = directory === this.packageDirectory;
    if (isShared && this.scriptStats.uid !== (user ?? 0)) return false;
    const temporary = `${directory}/${this.name}.${process.pid}`;
    return withFile(temporary, 'wx', isShared ? 0o644 : 0o600, (fd) => {
      try {
        // On a full disk this fails before the costly part.
        writeFileSync(fd, [this.stamp(directory, fstatSync(fd)), ...kinds].join(' ').padEnd(HEADING_BYTES));
        const code = script.createCachedData();
        if (!script.cachedDataRejected && code.length < (this.found?.length ?? 0) * SMALLEST_SHARE) return false;
        for (const copy of [code, code]) writeFileSync(fd, copy);
        renameSync(temporary, `${directory}/${this.name}`);
        return true;
      } finally {
        rmSync(temporary, { force: true });
      }
    });
  }
}

/** From one that must exist down to our own. None without a home, or where files have no owners. */
function userDirectories(): string[] {
  const { XDG_CACHE_HOME: cache, HOME: home } = process.env;
  if (user === undefined) return [];
  if (cache?.startsWith('/')) return [cache, `${cache}/kitesync`];
  return home?.startsWith('/') ? [home, `${home}/.cache`, `${home}/.cache/kitesync`] : [];
}

const isOurs = (directory: string) => user === undefined || probing(() => statSync(directory).uid) === user;

function isOutside(directory: string, trees: readonly Buffer[]): boolean {
  const real = (path: string | Buffer) =>
    probing(() => realpathSync.native(path, 'latin1').replaceAll('\\', '/').replace(/\/?$/, '/'));
  const own = real(directory);
  return own !== undefined && trees.map(real).every((tree) => tree === undefined || !own.startsWith(tree));
}

function inUserDirectory(write: (directory: string) => unknown, trees: readonly Buffer[]): void {
  const directories = userDirectories();
  for (const [depth, directory] of directories.entries()) {
    if (depth > 0 && !existsSync(directory)) mkdirSync(directory, 0o700);
    // Under sudo, HOME may still be another user's.
    if (!isOurs(directory) || !isOutside(directory, trees)) return;
  }
  const directory = directories.at(-1);
  if (!directory || !write(directory)) return;
  for (const name of readdirSync(directory).filter((each) => /^part-.*\.cache(\.\d+)?$/.test(each))) {
    if (Date.now() - statSync(`${directory}/${name}`).mtimeMs > KEPT_MILLISECONDS) rmSync(`${directory}/${name}`);
  }
}

/** A program works without its cache, so no failure here is worth a word. */
function withFile<T>(path: string, flags: string | number, mode: number, use: (fd: number) => T): T | undefined {
  return probing(() => {
    const fd = openSync(path, flags, mode);
    try {
      return use(fd);
    } finally {
      closeSync(fd);
    }
  });
}
