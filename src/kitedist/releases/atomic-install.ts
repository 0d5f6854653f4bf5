import { randomBytes } from 'node:crypto';
import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath, splitPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Actions } from '../actions.ts';
import { remoteError, writeHostFile } from '../host-files.ts';
import type { Say } from '../messages.ts';
import { quotePath, type Target } from '../transports/transport.ts';
import { HostData } from './host-data.ts';
import { type HostRelease, ReleaseRecord } from './record.ts';
import { scriptOf } from './scripts.ts';

/** The directory that a link of a release leads to, as a word of a script. */
const wordFor = (link: ByteString) => (link.startsWith('/') ? '' : '"$parent/"') + shellQuote(link);

/**
 * An atomic install on one host. `DEST` is a symlink to `DEST.release-ID`. A new release starts as hard links to the
 * live one; files are replaced by rename, so updating it leaves the live one alone. Each step is recorded before it is
 * taken, so a run may be killed anywhere.
 */
export class AtomicInstall {
  readonly data: HostData;
  private staged: { readonly id: string; readonly link: ByteString } | undefined;
  private readonly writer = randomBytes(8).toString('hex');
  private hasGoneBack = false;

  private constructor(
    private readonly actions: Actions,
    readonly target: Target,
    readonly record: ReleaseRecord,
    private readonly say: Say,
  ) {
    this.data = new HostData(actions, target);
  }

  static async open(actions: Actions, target: Target, say: Say): Promise<AtomicInstall> {
    return new AtomicInstall(actions, target, await ReleaseRecord.read(actions, target.directory), say);
  }

  /** The live release's commands or checks have failed, or were cut off. */
  get isUnfinished(): boolean {
    return this.record.live?.health === 'pending' || this.record.live?.health === 'failed';
  }

  /** What is about to be tried has failed here before. */
  get isRetry(): boolean {
    return this.staged ? this.record.stored.rejected.includes(this.staged.id) : this.isUnfinished;
  }

  pathOf({ link }: Pick<HostRelease, 'link'>): ByteString {
    return link.startsWith('/') ? link : joinPath(splitPath(this.target.directory)[0], link);
  }

  /** Clears what a killed run has left, and notes a new `keep`. */
  async recover(keep: number | undefined): Promise<void> {
    const { record } = this;
    const { stored, leftovers } = record;
    const steps = leftovers.map((link) => `discard ${wordFor(link)}`);
    // A kill just after a plain DEST was moved aside has left nothing in its place.
    const moved = record.find(stored.releases.at(-1)?.from);
    if (!record.live && !record.isPlainDirectory && moved?.link.endsWith('-before')) {
      steps.push(`point ${shellQuote(moved.link)} "$live"`);
      record.live = moved;
    }
    const isNewKeep = keep !== undefined && keep !== stored.keep;
    stored.keep = keep ?? stored.keep;
    // Or it came between the record of a switch and the switch.
    const isAhead = stored.releases.some((release) => release !== record.live && !release.isProven);
    if (record.live && (isNewKeep || isAhead)) await this.prune(steps);
    else if (steps.length > 0) await this.execute([this.store(), ...steps]);
    record.forget(leftovers);
  }

  /** Gives the directory of a new release, which holds what the live one does. */
  async stage(id: string, time: number): Promise<ByteString> {
    const staged = { id, link: this.record.reserve(id) };
    this.staged = staged;
    this.record.stored.last = { id, time };
    await this.execute([this.store(), `test ! -d "$live" || clone "$live" ${wordFor(staged.link)}`]);
    return this.pathOf(staged);
  }

  /** Sources can change in ways that leave a host as it is. It then has the new ID, like the hosts that did change. */
  async rename(id: string): Promise<void> {
    const { live, stored } = this.record;
    if (!live || live.id === id) return;
    if (stored.last?.id === live.id) stored.last.id = id;
    live.id = id;
    await this.execute([this.store()]);
  }

  async discard(): Promise<void> {
    if (this.staged) await this.execute([`discard ${wordFor(this.staged.link)}`]);
    this.staged = undefined;
  }

  /** Gives the release that is now live, if one was staged. */
  async switchToStaged(): Promise<HostRelease | undefined> {
    const { record, staged } = this;
    if (!staged) return undefined;
    const moves: ByteString[] = [];
    if (record.isPlainDirectory) {
      record.live = { link: `${staged.link}-before`, id: `${staged.id}-before`, health: 'unknown', isProven: true };
      record.stored.releases.push(record.live);
      moves.push(`mv "$live" ${wordFor(record.live.link)}`);
    }
    const { live } = record;
    const from = live?.isProven ? live.link : (live?.from ?? live?.link);
    const release: HostRelease = { ...staged, health: 'pending', isProven: false, from };
    await this.switchTo(release, true, moves);
    return release;
  }

  async switchBack(release: HostRelease): Promise<void> {
    await this.switchTo(release, false, []);
    this.hasGoneBack = true;
  }

  /** Records how the live release has fared, and removes those that are no longer wanted. */
  async conclude(hasPassed: boolean, checks: string | undefined): Promise<void> {
    const { record } = this;
    if (record.live) record.judge(record.live, hasPassed, checks);
    await this.prune([]);
  }

  private async prune(steps: readonly ByteString[]): Promise<void> {
    const { record } = this;
    const late = record.previous ? await this.data.lateSteps(!this.hasGoneBack) : [];
    const before = record.previous;
    const dropped = record.prune();
    const relink = record.previous ? `point ${shellQuote(record.previous)} "$live.previous"` : 'rm -f "$live.previous"';
    await this.execute([
      ...steps,
      ...late,
      ...(record.previous === before ? [] : [relink]),
      this.store(),
      ...dropped.map((link) => `discard ${wordFor(link)}`),
    ]);
    record.forget(dropped);
  }

  private async switchTo(release: HostRelease, isNew: boolean, moves: readonly ByteString[]): Promise<void> {
    const { record, data } = this;
    const { live } = record;
    if (live) await this.execute([...(record.previous ? await data.lateSteps(isNew) : []), ': >"$live.switched"']);
    const carried = live ? await data.carrySteps(isNew) : [];
    record.makeLive(release);
    // From here on it is in the record, and it is for the next run to remove.
    this.staged = undefined;
    await this.execute([
      `from=${live ? '$live' : ''}; to=${wordFor(release.link)}`,
      this.store(),
      ...carried,
      ...data.shareSteps(isNew),
      ...moves,
      `point ${shellQuote(release.link)} "$live"`,
      ...(live ? [`point ${shellQuote(live.link)} "$live.previous"`] : []),
    ]);
  }

  private store(): ByteString {
    return writeHostFile('"$live.record"', { ...this.record.stored, writer: this.writer });
  }

  /** A run whose record another has replaced since it was read does nothing more. */
  private async execute(steps: readonly ByteString[]): Promise<void> {
    const { directory } = this.target;
    const seen = this.record.stored.writer;
    const { status, lines } = await this.actions.run(
      scriptOf([
        `live=${quotePath(directory)}; case $live in /*) ;; *) live=$PWD/$live; esac; parent=\${live%/*}`,
        'test -d "$parent/" || mkdir -p "$parent"',
        'record=; test ! -e "$live.record" || read -r record <"$live.record"',
        `case $record in ${seen ? `*${seen}*` : "''"} | *${this.writer}*) ;; *) echo another run is at work here; false; esac`,
        ...steps,
      ]),
    );
    if (status !== 0) throw remoteError(directory, lines.join('; ') || `the shell exited with ${status}`);
    for (const line of lines.filter((each) => each.includes('is kept as'))) this.say('warning', `Warning: ${line}`);
  }
}
