import type { ByteString } from '../engine/core/bytes.ts';
import { Exit, SyncError } from '../engine/core/errors.ts';
import { quotePath, type Transport } from './transports/transport.ts';

/** Puts a symlink to $1 at $2 in one step. Only GNU's mv has -T, and only the BSDs' has -h. */
const POINT =
  'point() { rm -f "$2.$$"; ln -s "$1" "$2.$$" && { mv -T "$2.$$" "$2" 2>/dev/null || mv -h "$2.$$" "$2" 2>/dev/null || { rm "$2.$$"; ln -sfn "$1" "$2"; }; }; }';

/**
 * An atomic install. `LIVE` is a symlink to `LIVE.release-ID`, and `LIVE.previous` to the release before. A new release
 * starts as hard links to the live one; files are replaced by rename, so updating it leaves the live one alone.
 */
export class AtomicInstall {
  readonly staged: ByteString;

  constructor(
    private readonly transport: Transport,
    readonly live: ByteString,
    id: string,
  ) {
    this.staged = `${live}.release-${id}`;
  }

  prepare(): Promise<void> {
    const clone =
      'cp -al "$live/." "$new" 2>/dev/null || { rm -rf "$new"; mkdir "$new" && to=$(cd "$new" && pwd) && cd "$live" && { pax -rwl -pe . "$to" 2>/dev/null || cp -pR . "$to"; }; }';
    return this.run(`mkdir -p "$(dirname "$live")" && if test -d "$live"; then ${clone}; fi`);
  }

  /** A live directory that is not yet a symlink becomes the first previous release. Older ones are removed. */
  commit(): Promise<void> {
    return this.run(
      [
        'set -e',
        POINT,
        'old=$(readlink "$live" || true); stale=$(readlink "$live.previous" || true)',
        'if test -e "$live" && test ! -h "$live"; then old=$(basename "$new")-before; mv "$live" "$new-before"; fi',
        'point "$(basename "$new")" "$live"',
        'test -z "$old" || point "$old" "$live.previous"',
        'case $stale in */* | "$old") ;; "$(basename "$live")".release-*) rm -rf "$(dirname "$live")/$stale" ;; esac',
      ].join('; '),
    );
  }

  discard(): Promise<void> {
    return this.run('rm -rf "$new"');
  }

  rollBack(): Promise<void> {
    const check = 'test -h "$live" && test -d "$live.previous/" || { echo "there is no previous release"; exit 1; }';
    return this.run(
      `${POINT}; ${check}; now=$(readlink "$live"); point "$(readlink "$live.previous")" "$live" && point "$now" "$live.previous"`,
    );
  }

  private async run(script: string): Promise<void> {
    const { status, lines } = await this.transport.run(
      `live=${quotePath(this.live)}; new=${quotePath(this.staged)}; ${script}`,
    );
    if (status !== 0) throw new SyncError(Exit.fileIo, `REMOTE ERROR: ${this.live}: ${lines.join('; ')}`);
  }
}
