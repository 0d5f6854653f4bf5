import type { Context } from '../../context.ts';
import { Jobs } from '../../jobs.ts';
import type { Item, PendingDirectory, Settle } from '../item.ts';
import type { FileUpdate } from '../write/file-update.ts';

const RUN = { shortest: 16, longest: 128, bytes: 512 * 1024 } as const;

interface Landing {
  readonly item: Item;
  readonly update: FileUpdate;
  readonly settle: Settle;
}

/** Files of one directory, which one job takes as they come. */
interface Run {
  readonly parent: PendingDirectory;
  readonly landings: Landing[];
  bytes: number;
  isOver: boolean;
}

/** Writes small files that have arrived whole and sound, in many directories at once, while the stream is read on. */
export class Landings {
  private readonly jobs: Jobs;
  private run: Run | undefined;

  constructor(
    private readonly context: Context,
    onFailure: (error: unknown) => void,
  ) {
    this.jobs = new Jobs(context, onFailure);
  }

  /** Resolves when there is room for more. */
  async add(landing: Landing): Promise<void> {
    const { run, context } = this;
    const { parent } = landing.item;
    const bytes = landing.update.held?.bytes ?? 0;
    const longest = context.io.isWaiting ? RUN.shortest : RUN.longest;
    if (run?.parent === parent && !run.isOver && run.landings.length < longest && run.bytes < RUN.bytes) {
      run.landings.push(landing);
      run.bytes += bytes;
      return;
    }
    await this.makeWayFor(landing.item);
    const next = { parent, landings: [landing], bytes, isOver: false };
    this.run = next;
    await this.jobs.start((job) => this.land(job, next), RUN.bytes);
  }

  /** A backup can take the name of a neighbour, which must therefore land after it. */
  makeWayFor({ parent }: Item): Promise<void> | undefined {
    return this.context.settings.backup && this.run?.parent === parent ? this.finish() : undefined;
  }

  finish(): Promise<void> {
    return this.jobs.finish();
  }

  /** It goes on after the link has failed, since what has arrived is as good as ever. */
  private async land(job: Context, run: Run): Promise<void> {
    try {
      for (const { item, update, settle } of run.landings) {
        job.pace.signal.throwIfAborted();
        item.job = job;
        try {
          const isInPlace = await update.commit();
          job.turn.run(() => settle(isInPlace ? 'arrived' : 'failed'));
        } finally {
          if (update.isOpen) await update.abandon(false);
        }
      }
    } finally {
      run.isOver = true;
    }
  }
}
