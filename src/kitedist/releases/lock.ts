// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Actions } from '../actions.ts';
import { remoteError } from '../host-files.ts';
import { quotePath } from '../transports/shell-text.ts';
import { withFunctions } from './scripts.ts';

export const LOCK_INFIX = '.kitedist-';

const OVERTAKEN = 'another run is at work here, and has taken over';
const IS_HELD = `test -h "$lock" || { echo ${OVERTAKEN}; exit 1; }`;

/**
 * The right to change one atomic install on one host. It is a symlink to `.` beside DEST, named for the run, and every
 * path that the run changes leads through it. A run takes the lock by making its own and removing any other, so that the
 * next system call of the run before it fails. No lock is ever stale, and taking one needs no clock and no disk block.
 */
export class InstallLock {
  isHeld = false;
  /** What follows DEST in the name of the lock. Any file whose name starts so goes when the lock does. */
  readonly suffix = LOCK_INFIX + this.runId;

  constructor(
    private readonly actions: Actions,
    private readonly directory: ByteString,
    private readonly runId: string,
  ) {}

  /** Steps that take it. With no inode left, the mark of the last switch gives up its own. */
  get taking(): ByteString[] {
    return [
      this.naming,
      'test -d "${d%/*}/" || mkdir -p "${d%/*}" || exit 1',
      'ln -s . "$lock" 2>/dev/null || { rm -f "$d.switched"; ln -s . "$lock"; } || exit 1',
      `for l in "$d"${LOCK_INFIX}*; do test "$l" = "$lock" || rm -rf "$l" || exit 1; done`,
    ];
  }

  /** A step that ends the script unless the lock is still held. */
  get check(): ByteString {
    return `${this.naming}; ${IS_HELD}`;
  }

  /** Runs steps up to the first that fails. They have `$live` for DEST, and `$lock` for the directory that it is in. */
  async execute(steps: readonly ByteString[], isLast = false): Promise<void> {
    const { directory, suffix } = this;
    const script = [
      `${this.naming}; live=$lock/\${d##*/}; back=`,
      isLast ? `trap 'rm -rf "$lock"*' EXIT` : '',
      `held() { ${IS_HELD}; }; held`,
      ...steps.map((step) => `{ ${step}; } || { held; exit 1; }; held`),
    ];
    this.isHeld &&= !isLast;
    const result = await this.actions.run(withFunctions(script.join('\n')));
    const lines = result.lines.map((line) => line.replace(new RegExp(`[^/]*${suffix}/`, 'g'), ''));
    if (lines.includes(OVERTAKEN)) this.isHeld = false;
    if (result.status !== 0) {
      const reason = lines.includes(OVERTAKEN) ? OVERTAKEN : lines.join('; ');
      throw remoteError(directory, reason || `the shell exited with ${result.status}`);
    }
    for (const line of lines) {
      const [, kind, text] = /^kitedist-(warning|notice) (.*)$/s.exec(line) ?? [];
      if (kind === 'warning') this.actions.say(kind, `${directory}: Warning: ${text}`);
      else if (kind === 'notice') this.actions.say(kind, `${directory}: ${text}`);
    }
  }

  private get naming(): ByteString {
    const absolute = `d=${quotePath(this.directory)}; case $d in /*) ;; *) d=$PWD/\${d#./}; esac`;
    return `${absolute}; lock=$d${this.suffix}`;
  }
}
