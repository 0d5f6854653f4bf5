import type { ByteString } from '../engine/core/bytes.ts';
import { joinPath, splitPath } from '../engine/core/path.ts';
import type { Directory } from '../engine/storage/storage.ts';
import type { Change } from './plan.ts';
import { readRecord } from './state.ts';

/** A change, and the directory where its new and old files wait: one on its own file system. */
export interface Step extends Change {
  readonly beside: ByteString;
  /**
   * The step that makes a new directory above it. It is staged in there, under its own name, and arrives with it.
   * To a reader that knows nothing of this it looks like a step that has been made.
   */
  readonly within?: number | undefined;
}

export interface Journal {
  /** Part of every temporary name, and the name of the directory of saved files. */
  readonly id: string;
  /** Whether what it replaces is saved, so that the round can be rolled back. */
  readonly saves: boolean;
  /** Whether the round stays only if a check passes. */
  readonly hasCheck?: boolean;
  readonly steps: readonly Step[];
}

/**
 * The journal is written once, and its name says how far the round has come. A rename needs no free space.
 * From `staging` a recovery throws the round away; from `switching` it goes on, or if it cannot, by `undoing` back to
 * `staging`. A round whose check has not passed is always undone. `done` is the last round, once `cleaning` has
 * removed its temporary files.
 */
export const PHASES = ['staging', 'switching', 'checking', 'undoing', 'cleaning'] as const;
export type Phase = (typeof PHASES)[number] | 'done';

export const journalName = (phase: Phase): ByteString => `journal.${phase}`;
export const newName = (id: string, index: number): ByteString => `.install-${id}-${index}.new`;
export const oldName = (id: string, index: number): ByteString => `.install-${id}-${index}.old`;
export const SAVED_PREFIX = 'saved-';

/** The directory and the name of a step's new file, while it is not in place. */
export function stagedPath({ id, steps }: Journal, index: number): [ByteString, ByteString] {
  const { path, beside, within } = steps[index] as Step;
  if (within === undefined) return [beside, newName(id, index)];
  const top = steps[within] as Step;
  const [parent, name] = splitPath(path);
  return [joinPath(top.beside, newName(id, within)) + parent.slice(top.path.length), name];
}

export function readJournal(state: Directory, phase: Phase): Journal | undefined {
  return readRecord<Journal>(state, journalName(phase));
}

/** How far the round that is under way, or was cut short, has come. Undefined if there is none. */
export const openPhase = (state: Directory | undefined) => PHASES.find((phase) => state?.stat(journalName(phase)));
