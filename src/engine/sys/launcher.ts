/** What the programs' code is given by the file that starts it. */
export interface Launcher {
  /** Where that file is. */
  readonly directory: string;
  /** A module's exports. The build puts calls of this in the place of imports from another part of the code. */
  load(part: string, path: string): unknown;
  /** For a process that is about to lose sight of its own files. */
  loadAll(): void;
  /** A script that V8 has cached cannot use `import()` itself. */
  importModule(url: string): Promise<unknown>;
  /**
   * Saves the code that this run has compiled, unless one of its `kind`, a word, has done so. That writes a file, so it
   * is not for a dry run, and is not done inside any of `trees`: `--delete` would find it there after every run.
   */
  keepCompiledCode(kind: string, trees?: readonly Buffer[]): void;
}

declare const givenLauncher: Pick<Launcher, 'directory'> & Partial<Launcher>;

/** Undefined in the library. A small thread that is a script of its own knows only its directory. */
export const launcher = typeof givenLauncher === 'undefined' ? undefined : givenLauncher;
