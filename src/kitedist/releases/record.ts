// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
import * as v from 'valibot';
import type { ByteString } from '../../engine/core/bytes.ts';
import { splitPath } from '../../engine/core/path.ts';
import type { Actions } from '../actions.ts';
import { answersOf, parseHostFile, sayFile, withAnswers } from '../host-files.ts';
import { quotePath } from '../transports/shell-text.ts';
import { LOCK_INFIX } from './lock.ts';

const MAX_REJECTED = 20;
const MAX_RESERVED = 20;
const DEFAULT_KEEP = 2;
/** What follows `DEST.release-` in a directory that kitedist has made. */
const OWN_NAME = /^(\d{14}-[0-9a-f]{4,8})(?:\.\d+)?(-before)?$/;

const Texts = v.array(v.string());
const Time = v.pipe(v.number(), v.finite());

const Preparation = v.object({
  /** A hash of the paths at which they left it unlike the sources. */
  differences: v.string(),
  /** The `except` paths and `except_pat` patterns under which they have written, in this release or an earlier one. */
  built: Texts,
});

const HostRelease = v.object({
  /** What the symlink says while this one is live. */
  link: v.string(),
  id: v.string(),
  /** When it last went live, in milliseconds since 1970. It is only shown. */
  time: v.optional(Time),
  /** `pending` from just before a switch until the commands and checks have ended; `unknown` if it was only found. */
  health: v.picklist(['pending', 'passed', 'failed', 'unknown']),
  /** It has passed at some time, or was found in service, so it is fit to go back to. */
  isProven: v.boolean(),
  /** The `link` of the release to go back to. */
  from: v.optional(v.string()),
  /** A hash of the health checks that it has passed. */
  checks: v.optional(v.string()),
  /** What `prepare` and `once` have made of it. */
  prepared: v.optional(Preparation),
});
export type HostRelease = v.InferOutput<typeof HostRelease>;

/** Format 1 has a `time` for the `run`. */
const LastRollout = v.pipe(
  v.object({ id: v.string(), run: v.optional(v.string()), time: v.optional(Time) }),
  v.check(({ run, time }) => (run ?? time) !== undefined),
);

/** The content of `DEST.record`. */
const StoredRecord = v.object({
  keep: v.optional(v.pipe(v.number(), v.integer())),
  /** The last roll-out that reached this host, whether or not it went live. */
  last: v.optional(LastRollout),
  /** Runs that came before the last, on this host or another. */
  earlier: v.optional(Texts),
  /** The links that runs have staged at and not given up. Such a run, or its `prepare`, may still be writing there. */
  reserved: v.optional(Texts),
  /** The IDs that have failed here, and have not passed since. */
  rejected: Texts,
  /** In the order in which they last went live. */
  releases: v.array(HostRelease),
});
export type StoredRecord = v.InferOutput<typeof StoredRecord>;

/** Only a link that leads elsewhere costs the host a process, which counts when hundreds are asked. */
const SAY_LINK =
  'link() { test -h "$2" && test -d "$2" || return 0; for r in "$d".release-*; do test "$r" -ef "$2" && say $1 "${r##*/}" && return; done; say $1 "$(readlink "$2")"; }';

/** The releases of one directory of one host: what its record says, corrected by what is there. */
export class ReleaseRecord {
  live: HostRelease | undefined;
  /** The `link` that `DEST.previous` holds. */
  previous: ByteString | undefined;
  /** DEST is a directory itself, and no symlink. */
  isPlainDirectory = false;
  /** A run is at work, or was killed. */
  private isLocked = false;

  private constructor(
    private readonly prefix: ByteString,
    readonly stored: StoredRecord,
    /** The `link` of each `DEST.release-*` directory. */
    private readonly present: Set<ByteString>,
  ) {}

  /** `locking` are the steps that take the lock first. */
  static async read(actions: Actions, directory: ByteString, locking?: readonly ByteString[]): Promise<ReleaseRecord> {
    const script = withAnswers([
      ...(locking ?? []),
      `d=${quotePath(directory)}`,
      `for r in "$d"${LOCK_INFIX}*; do test -h "$r" || test -e "$r" && say lock .; done`,
      SAY_LINK,
      'for r in "$d".release-*; do test -d "$r" && say release "${r##*/}"; done',
      'link live "$d"; link previous "$d.previous"; test -d "$d" && say directory .',
      sayFile('"$d.record"'),
    ]);
    const answers = answersOf(await (locking ? actions.run(script) : actions.query(script)), directory);
    const stored = parseHostFile(answers, `${directory}.record`, StoredRecord) ?? { rejected: [], releases: [] };
    const record = new ReleaseRecord(`${splitPath(directory)[1]}.release-`, stored, new Set(answers('release')));
    record.adopt(answers('live')[0], answers('previous')[0]);
    record.isPlainDirectory = !record.live && answers('directory').length > 0;
    record.isLocked = answers('lock').length > 0;
    return record;
  }

  find(link: ByteString | undefined): HostRelease | undefined {
    return this.stored.releases.find((release) => release.link === link);
  }

  /** The newest with this ID that is fit to go back to. */
  findById(id: string): HostRelease | undefined {
    const fits = (release: HostRelease) => release.isProven && (release.id === id || release.link === this.prefix + id);
    return this.live && fits(this.live) ? this.live : this.stored.releases.findLast(fits);
  }

  /** What was live before the live one's roll-out. A repair of the same ID is no roll-out. */
  get beforeLive(): HostRelease | undefined {
    if (!this.live) return this.movedAside;
    const seen = new Set<HostRelease>();
    let release: HostRelease | undefined = this.live;
    while (release && release.id === this.live?.id && seen.size < seen.add(release).size)
      release = this.find(release.from);
    return release?.id === this.live?.id ? undefined : release;
  }

  /** A kill just after a plain DEST was moved aside has left nothing in its place. */
  get movedAside(): HostRelease | undefined {
    const moved = this.find(this.stored.releases.at(-1)?.from);
    return !this.live && !this.isPlainDirectory && moved?.link.endsWith('-before') ? moved : undefined;
  }

  /** A kill came between the record of a switch and the switch. */
  get isAhead(): boolean {
    return this.stored.releases.some((release) => release !== this.live && !release.isProven);
  }

  /** No run is at work, and none has left anything to clear. */
  get isTidy(): boolean {
    return !this.isLocked && !this.isAhead && this.leftovers.length === 0;
  }

  isNewKeep(keep: number | undefined): boolean {
    return keep !== undefined && keep !== this.stored.keep;
  }

  /** What killed runs have staged. A directory that was moved aside may be the only copy of something, so it stays. */
  get leftovers(): ByteString[] {
    const isStage = (link: ByteString) => this.isOwn(link) && !link.endsWith('-before');
    return [...this.present].filter((link) => isStage(link) && !this.find(link));
  }

  /** Gives an unused name for a release. */
  reserve(id: string): ByteString {
    const { reserved = [] } = this.stored;
    const isTaken = (link: ByteString) =>
      this.present.has(link) || this.present.has(`${link}-before`) || reserved.includes(link);
    let link = this.prefix + id;
    for (let number = 2; isTaken(link); number++) link = `${this.prefix}${id}.${number}`;
    this.present.add(link);
    this.stored.reserved = [...reserved, link].slice(-MAX_RESERVED);
    return link;
  }

  unreserve(link: ByteString): void {
    this.stored.reserved = this.stored.reserved?.filter((each) => each !== link);
  }

  forget(links: readonly ByteString[]): void {
    for (const link of links) this.present.delete(link);
  }

  makeLive(release: HostRelease): void {
    Object.assign(release, { health: 'pending', time: Date.now() });
    this.stored.releases = [...this.stored.releases.filter((each) => each !== release), release];
    [this.live, this.previous] = [release, this.live?.link];
    this.unreserve(release.link);
  }

  judge(release: HostRelease, hasPassed: boolean, checks?: string): void {
    const others = this.stored.rejected.filter((id) => id !== release.id);
    this.stored.rejected = hasPassed ? others : [...others, release.id].slice(-MAX_REJECTED);
    Object.assign(release, hasPassed ? { health: 'passed', isProven: true, checks } : { health: 'failed' });
  }

  /** Forgets the releases that never passed, and the oldest beyond `keep`. Gives the directories to remove. */
  prune(): ByteString[] {
    const { live, stored } = this;
    const ranked = new Set([live, this.find(live?.from), this.beforeLive].filter((each) => each !== undefined));
    const repairs = [...ranked].filter((each) => each !== live && each.id === live?.id).length;
    for (const release of stored.releases.toReversed()) if (release.isProven) ranked.add(release);
    // One that has never passed takes the place of none that has.
    const count = (stored.keep ?? DEFAULT_KEEP) + (live?.isProven ? 0 : 1) + repairs;
    const kept = [...ranked].slice(0, count);
    const dropped = stored.releases.filter((release) => !kept.includes(release));
    // A repair takes over the way back from the one that it has replaced.
    for (const gone of dropped.toReversed())
      for (const release of kept) if (release.from === gone.link && release.id === gone.id) release.from = gone.from;
    stored.releases = stored.releases.filter((release) => kept.includes(release));
    for (const release of kept) if (!this.find(release.from)) release.from = undefined;
    if (!this.find(this.previous) || this.previous === live?.link) this.previous = live?.from;
    return dropped.map(({ link }) => link).filter((link) => this.isOwn(link));
  }

  private isOwn(link: ByteString): boolean {
    return link.startsWith(this.prefix) && OWN_NAME.test(link.slice(this.prefix.length));
  }

  /** The links may have been set by hand, or by a kitedist that kept no record. */
  private adopt(liveLink: ByteString | undefined, previousLink: ByteString | undefined): void {
    const { stored } = this;
    stored.releases = stored.releases.filter(({ link }) => !this.isOwn(link) || this.present.has(link));
    const isRecorded = this.find(liveLink) !== undefined;
    for (const link of [previousLink, liveLink]) {
      if (link === undefined || this.find(link)) continue;
      const id = this.isOwn(link) ? link.slice(this.prefix.length).replace(/\.\d+$/, '') : link;
      const time = Date.parse(id.replace(/^(\d{4})(..)(..)(..)(..)(..)-.*|.*/s, '$1-$2-$3T$4:$5:$6Z')) || undefined;
      stored.releases.push({ link, id, time, health: 'unknown', isProven: true });
    }
    [this.live, this.previous] = [this.find(liveLink), previousLink];
    if (!this.live || isRecorded) return;
    // Before there were records a name began with the time of its push, and a rollback swapped the two links.
    const isRolledBack = (this.find(previousLink)?.time ?? 0) > (this.live.time ?? Number.POSITIVE_INFINITY);
    this.live.from = isRolledBack ? undefined : previousLink;
    stored.last = { id: this.live.id, time: this.live.time ?? 0 };
  }
}
