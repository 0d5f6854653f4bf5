// Under --backup, -u and --ignore-existing a part must not pass for a whole file, even after a restart. So each is noted
// in a file of its own, before it lands.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmdirSync, unlinkSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { type ByteString, fromText } from '../../engine/core/bytes.ts';
import { shownPath, systemPath } from '../../engine/core/windows.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { attempt } from '../../engine/storage/backends/portable/calls.ts';
import { ifPresent, tolerating } from '../../engine/storage/error.ts';
import { reasonOf } from '../../engine/sys/errno.ts';
import type { SourceWalk } from './walk.ts';

const FORMAT = 1;
/** FAT rounds times. */
const SLACK_MILLISECONDS = 2000;

/** The earliest and the latest time that a file's parts were sent with, in milliseconds from 1970. */
type Times = readonly [from: number, to: number];

const digestOf = (value: unknown) => createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 32);

/** The files whose copies are only parts. */
export class Parts {
  /** Elsewhere a part does no harm. */
  readonly areMinded: boolean;
  private readonly times = new Map<ByteString, Times>();
  private readonly watchId: string;
  private hasWarned = false;

  constructor(
    private readonly transfer: Transfer,
    { sources }: SourceWalk,
    private readonly warn: (text: ByteString) => void,
  ) {
    const { command, route, end } = transfer;
    const { backup, update, ignoreExisting, dryRun } = end.settings;
    this.areMinded = Boolean(backup || update || ignoreExisting) && !dryRun;
    const destination = route.to.isOnDisk ? absolutePath(route.destination || '.') : command.paths.at(-1);
    const files = sources.map(({ base, parts }) => [absolutePath(base), ...parts]);
    this.watchId = digestOf([files, destination?.replace(/\/+$/, '')]);
    if (this.areMinded) this.onDisk((directory) => this.load(directory));
  }

  has(path: ByteString): boolean {
    return this.times.has(path);
  }

  latestTimeOf(path: ByteString): number | undefined {
    return this.times.get(path)?.[1];
  }

  /** Whether a copy with this time can be the part. If not, the part never landed, or someone has replaced it. */
  mayBe(path: ByteString, milliseconds: number): boolean {
    const [from = 0, to = 0] = this.times.get(path) ?? [];
    return from - SLACK_MILLISECONDS <= milliseconds && milliseconds <= to + SLACK_MILLISECONDS;
  }

  /** `time` is undefined if the copy is not given one. */
  add(path: ByteString, time: number | undefined): void {
    const known = this.times.get(path);
    const all = [...(known ?? []), ...(time === undefined ? [0, Number.MAX_SAFE_INTEGER] : [time])];
    const times = [Math.min(...all), Math.max(...all)] as const;
    if (known?.join() === times.join()) return;
    this.times.set(path, times);
    this.onDisk((directory) => {
      const file = `${directory}/${digestOf(path)}`;
      mkdirSync(systemPath(directory), { recursive: true, mode: 0o700 });
      writeFileSync(systemPath(`${file}.new`), JSON.stringify([path, ...times]), { flush: !known });
      renameSync(systemPath(`${file}.new`), systemPath(file));
    });
  }

  delete(path: ByteString): void {
    if (!this.times.delete(path)) return;
    this.onDisk((directory) => {
      ifPresent(() => attempt(() => unlinkSync(systemPath(`${directory}/${digestOf(path)}`))));
      tolerating(() => attempt(() => rmdirSync(systemPath(directory))), 'ENOENT', 'ENOTEMPTY');
    });
  }

  private load(directory: ByteString): void {
    const names = ifPresent(() => attempt(() => readdirSync(systemPath(directory)))) ?? [];
    for (const name of names.filter((each) => !each.endsWith('.new')))
      this.onDisk(() => {
        const [path, from, to] = JSON.parse(readFileSync(systemPath(`${directory}/${name}`), 'utf8'));
        this.times.set(path, [from, to]);
      });
  }

  /** This watch goes on from memory if that fails. */
  private onDisk(action: (directory: ByteString) => void): void {
    const { XDG_STATE_HOME, LOCALAPPDATA } = this.transfer.end.runtime.env;
    let directory = 'this user has no home';
    try {
      // Under sudo, HOME may be another user's.
      const home = XDG_STATE_HOME || LOCALAPPDATA || `${fromText(userInfo().homedir)}/.local/state`;
      directory = `${absolutePath(home)}/kitesync/parts-${FORMAT}/${this.watchId}`;
      action(directory);
    } catch (error) {
      if (this.hasWarned) return;
      this.hasWarned = true;
      this.warn(
        `cannot keep track of the files that are sent in part (${shownPath(directory)}: ${reasonOf(error)}), so a ` +
          'restart may take a part for the whole; set XDG_STATE_HOME to a directory that this user can write',
      );
    }
  }
}
