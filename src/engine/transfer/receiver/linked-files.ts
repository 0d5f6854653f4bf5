import { isDirectory } from '../../core/mode.ts';
import type { Found, Look } from '../../storage/io.ts';
import type { Context } from '../context.ts';
import { Turn } from '../turn.ts';

export const isLinked = (look: Look): look is Found =>
  look !== undefined && !(look instanceof Error) && look.links > 1 && !isDirectory(look.mode);

/** One run's dealings with `LinkedFiles`. */
export interface LinkedRun {
  /** Gives what `lookAll` finds once the earlier runs that meet one of the same files have ended. */
  look(job: Context, lookAll: () => Promise<Look[]>): Promise<Look[]>;
  end(): void;
}

/** A change to a file shows under each of its hard links, so the runs that meet one file take it in their order. */
export class LinkedFiles {
  /** A run's turn ends when it has told which files it has met. */
  private readonly order = new Turn();
  /** The end of the latest run that has met each inode. */
  private readonly latest = new Map<bigint, Promise<void>>();
  private changes = 0;
  /** A file that is rewritten in place may also be a source, or a --link-dest's, under a name that any run reads. */
  private isRewriting = false;

  /** To be called in the order of the runs. `ended` resolves after `end`. */
  begin(ended: Promise<void>): LinkedRun {
    const turn = this.order.fork();
    let inodes: bigint[] = [];
    const look: LinkedRun['look'] = async (job, lookAll) => {
      const { changes } = this;
      const { inplace } = job.settings;
      const looks = await lookAll();
      inodes = looks.filter(isLinked).map(({ inode }) => inode);
      if (inodes.length === 0 && !inplace) {
        turn.end();
        return looks;
      }
      await turn.reached();
      const earlier = new Set(inodes.map((inode) => this.latest.get(inode)));
      for (const inode of inodes) this.latest.set(inode, ended);
      this.isRewriting ||= inplace && inodes.length > 0;
      turn.end();
      await (this.isRewriting ? job.turn.reached() : Promise.all(earlier));
      return changes === this.changes ? looks : lookAll();
    };
    const end = () => {
      turn.end();
      for (const inode of inodes) if (this.latest.get(inode) === ended) this.latest.delete(inode);
    };
    return { look, end };
  }

  /** Tells that a file with several names may have been changed. */
  noteChange(): void {
    this.changes++;
  }
}
