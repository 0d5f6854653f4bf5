// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
import type { ByteString } from '../../engine/core/bytes.ts';
import { splitPath } from '../../engine/core/path.ts';
import type { Actions } from '../actions.ts';
import { answersOf, parseHostFile, sayFile, withAnswers } from '../host-files.ts';
import { quotePath } from '../transports/transport.ts';

const HEALTHS = ['pending', 'passed', 'failed', 'unknown'] as const;
const MAX_REJECTED = 20;
const DEFAULT_KEEP = 2;
/** What follows `DEST.release-` in a directory that kitedist has made. */
const OWN_NAME = /^(\d{14}-[0-9a-f]{4,8})(?:\.\d+)?(-before)?$/;

export interface HostRelease {
  /** What the symlink says while this one is live. */
  readonly link: ByteString;
  id: string;
  /** When it last went live, in milliseconds since 1970. */
  time?: number | undefined;
  /** `pending` from just before a switch until the commands and checks have ended; `unknown` if it was only found. */
  health: (typeof HEALTHS)[number];
  /** It has passed at some time, or was found in service, so it is fit to go back to. */
  isProven: boolean;
  /** The `link` of the release to go back to. */
  from?: ByteString | undefined;
  /** A hash of the health checks that it has passed. */
  checks?: string | undefined;
}

/** The content of `DEST.record`. */
interface StoredRecord {
  /** Names the run that wrote it. */
  writer: string;
  keep?: number | undefined;
  /** The last roll-out that reached this host, whether or not it went live. */
  last?: { id: string; time: number } | undefined;
  /** The IDs that have failed here, and have not passed since. */
  rejected: string[];
  /** In the order in which they last went live. */
  releases: HostRelease[];
}

const isText = (value: unknown) => typeof value === 'string';
const isValid = ({ writer, keep = 1, last, rejected, releases }: StoredRecord) =>
  /^[0-9a-f]+$/.test(writer) &&
  Number.isInteger(keep) &&
  (last === undefined || (isText(last.id) && Number.isFinite(last.time))) &&
  rejected.every(isText) &&
  releases.every(
    ({ link, id, from = '', time = 0, health }) =>
      [link, id, from].every(isText) && Number.isFinite(time) && HEALTHS.includes(health),
  );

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

  private constructor(
    private readonly prefix: ByteString,
    readonly stored: StoredRecord,
    /** The `link` of each `DEST.release-*` directory. */
    private readonly present: Set<ByteString>,
  ) {}

  static async read(actions: Actions, directory: ByteString): Promise<ReleaseRecord> {
    const script = withAnswers([
      `d=${quotePath(directory)}`,
      SAY_LINK,
      'for r in "$d".release-*; do test -d "$r" && say release "${r##*/}"; done',
      'link live "$d"; link previous "$d.previous"; test -d "$d" && say directory .',
      sayFile('"$d.record"'),
    ]);
    const answers = answersOf(await actions.query(script), directory);
    const stored = parseHostFile(answers, `${directory}.record`, isValid) ?? { writer: '', rejected: [], releases: [] };
    const record = new ReleaseRecord(`${splitPath(directory)[1]}.release-`, stored, new Set(answers('release')));
    record.adopt(answers('live')[0], answers('previous')[0]);
    record.isPlainDirectory = !record.live && answers('directory').length > 0;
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
    const seen = new Set<HostRelease>();
    let release = this.live;
    while (release && release.id === this.live?.id && seen.size < seen.add(release).size)
      release = this.find(release.from);
    return release?.id === this.live?.id ? undefined : release;
  }

  /** What killed runs have staged. A directory that was moved aside may be the only copy of something, so it stays. */
  get leftovers(): ByteString[] {
    const isStage = (link: ByteString) => this.isOwn(link) && !link.endsWith('-before');
    return [...this.present].filter((link) => isStage(link) && !this.find(link));
  }

  /** Gives an unused name for a release. */
  reserve(id: string): ByteString {
    const isTaken = (link: ByteString) => this.present.has(link) || this.present.has(`${link}-before`);
    let link = this.prefix + id;
    for (let number = 2; isTaken(link); number++) link = `${this.prefix}${id}.${number}`;
    this.present.add(link);
    return link;
  }

  forget(links: readonly ByteString[]): void {
    for (const link of links) this.present.delete(link);
  }

  makeLive(release: HostRelease): void {
    Object.assign(release, { health: 'pending', time: Date.now() });
    this.stored.releases = [...this.stored.releases.filter((each) => each !== release), release];
    [this.live, this.previous] = [release, this.live?.link];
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
    this.live.from = previousLink;
    stored.last = { id: this.live.id, time: this.live.time ?? 0 };
  }
}
