import * as v from 'valibot';
import type { ByteString } from '../engine/core/bytes.ts';
import { isWithin } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import { answersOf, homeFile, parseHostFile, sayFile, withAnswers, writeHostFile } from './host-files.ts';
import type { DistEntry } from './language/model.ts';
import { localStat } from './local-stat.ts';

/** A file that was written, or under verify would have been. */
const WrittenFile = v.object({
  local: v.string(),
  remote: v.string(),
  /** Its `special` commands have succeeded. */
  isDone: v.optional(v.boolean()),
});
export type WrittenFile = v.InferOutput<typeof WrittenFile>;

/**
 * The files for which an entry's commands have yet to succeed. They are noted in the login's home before they are
 * written, so that the run after a failure or a kill repeats the commands, though it finds the files up to date.
 */
export class PendingCommands {
  /** An earlier run left them unfinished. */
  isLeftOver = false;
  private readonly byRemote = new Map<ByteString, WrittenFile>();
  private readonly path = homeFile('pending', this.actions.visit.hostName, this.entry.key);
  private isStored = false;

  constructor(
    private readonly entry: DistEntry,
    private readonly actions: Actions,
  ) {}

  get files(): WrittenFile[] {
    return [...this.byRemote.values()];
  }

  /** A file that has left the sources has no commands any more. */
  get filesWithoutSpecials(): WrittenFile[] {
    return [...this.byRemote.values()].filter(({ isDone, local }) => !isDone && localStat(local));
  }

  async read(): Promise<void> {
    const answers = answersOf(await this.actions.query(withAnswers([sayFile(this.path)])), this.path);
    const stored = parseHostFile(answers, this.path, v.object({ files: v.array(WrittenFile) }));
    this.isLeftOver = this.isStored = stored !== undefined;
    this.add(stored?.files ?? []);
  }

  add(files: readonly WrittenFile[]): void {
    for (const file of files) this.byRemote.set(file.remote, file);
  }

  dropWithin(directory: ByteString): void {
    for (const remote of this.byRemote.keys()) if (isWithin(remote, directory)) this.byRemote.delete(remote);
  }

  /** `planned` are about to be written. A home that cannot be written does not stop the update. */
  async store(planned: readonly WrittenFile[] = []): Promise<void> {
    const { status, lines } = await this.actions.run(writeHostFile(this.path, { files: [...this.files, ...planned] }));
    this.isStored ||= status === 0;
    if (status !== 0)
      this.actions.say('warning', `Warning: a command that fails will not be repeated: ${lines.join('; ')}`);
  }

  async clear(): Promise<void> {
    if (this.isStored) await this.actions.run(`rm -f ${this.path} ${this.path}.new`);
  }
}
