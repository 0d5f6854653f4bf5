import type { ByteString } from '../../engine/core/bytes.ts';
import { joinPath } from '../../engine/core/path.ts';
import { stampOf, statOf } from './disk.ts';

function markOf(path: ByteString): string | undefined {
  const stat = statOf(path);
  if (stat === null) return 'unknown';
  return stat && (stat.isDirectory() ? `${stat.ino}` : stampOf(stat));
}

/** The files that the rules of --gitignore come from. Many are excluded or outside the source, and so give no events. */
export class GitFiles {
  private readonly stamps = new Map<ByteString, string | undefined>();
  private hasNewFile = true;

  /** Whether the rules must be worked out again. */
  get areChanged(): boolean {
    return this.hasNewFile || [...this.stamps].some(([path, stamp]) => markOf(path) !== stamp);
  }

  /** Call just before the rules are worked out. */
  accept(): void {
    this.hasNewFile = false;
    for (const path of this.stamps.keys()) {
      const stamp = markOf(path);
      if (stamp === undefined) this.stamps.delete(path);
      else this.stamps.set(path, stamp);
    }
  }

  /** For rules that could not be worked out. */
  reject(): void {
    this.hasNewFile = true;
  }

  /** Call before the file is read. It need not exist. */
  readonly noteRead = (path: ByteString): void => {
    if (!this.stamps.has(path)) this.stamps.set(path, markOf(path));
  };

  lookIn(directory: ByteString): void {
    for (const name of ['.gitignore', '.git']) {
      const path = joinPath(directory, name);
      if (this.stamps.has(path) || statOf(path) === undefined) continue;
      this.noteRead(path);
      this.hasNewFile = true;
    }
  }
}
