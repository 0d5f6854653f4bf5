import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { Environment } from '../../engine/options/option.ts';

/** The most that one run of git may print. */
export const MAX_OUTPUT = 500 * 1024 ** 2;

export interface Folder {
  /** Absolute, and free of symlinks. */
  readonly path: ByteString;
  /** If the name that it was found by is a symlink. */
  readonly linkTarget: ByteString | undefined;
  /** Known under --one-file-system. */
  readonly device: number;
  /** It has a `.git`, other than a plain directory without a HEAD. */
  readonly hasGit: boolean;
}

export interface Answer {
  readonly status: number;
  readonly output: ByteString;
  readonly errors: ByteString;
}

/** The machine that the sources are on. What cannot be read, and could change the rules, fails with a `SyncError`. */
export interface GitHost {
  /** What git has there. */
  readonly env: Environment;
  /** Makes a source's path absolute, and follows no symlink. */
  absolute(path: ByteString): Promise<ByteString>;
  /** Undefined unless the path leads to a directory that the transfer could enter. */
  look(path: ByteString): Promise<Folder | undefined>;
  /** The names in a directory that may lead to further ones. */
  subdirectories(path: ByteString): Promise<ByteString[]>;
  /** Undefined unless it is a regular file. */
  read(path: ByteString, followsLink: boolean): Promise<Buffer | undefined>;
  /** Runs git in a directory, with these variables changed or, if undefined, removed. */
  git(directory: ByteString, words: readonly ByteString[], changes: Environment): Promise<Answer>;
  close(): Promise<unknown>;
}

/** For what keeps git's answer from being known. */
export const cannotTell = (why: ByteString): SyncError =>
  new SyncError(Exit.fileIo, `--gitignore cannot tell what git ignores, so nothing is transferred: ${why}`);
