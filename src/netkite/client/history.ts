import type { ByteString } from '../../engine/core/bytes.ts';
import { journalName } from '../../installer/journal.ts';
import { readRecord, type State } from '../../installer/state.ts';
import type { RuleCommand, TreeRule } from '../manifest.ts';

const VERSION = 1;
const RECORD = 'history';
const STAGED = 'history.next';

/** What a tree has put on this host: each name, with enough to tell whether it is still as it was delivered. */
export interface InstalledTree extends TreeRule {
  readonly files: readonly (readonly [name: ByteString, fingerprint: ByteString])[];
}

/** What a module has left here that its manifest cannot say. */
export interface ModuleHistory {
  readonly trees: readonly InstalledTree[];
  /** Targets outside trees that were given extended attributes or hard links, and so may have to lose them. */
  readonly attributed: readonly ByteString[];
  /** As the server last had them. */
  readonly commands: readonly RuleCommand[];
  /** Those that have yet to succeed. */
  readonly pending: readonly RuleCommand[];
}

/** What a rollback needs to know of the last round that changed anything. */
export interface LastRound {
  readonly root: ByteString;
  /** The module's path, and how and under what name it was asked for. */
  readonly path: ByteString;
  readonly server: {
    readonly address: ByteString;
    readonly port: number;
    readonly module: ByteString;
    readonly client?: ByteString;
  };
  readonly before: ModuleHistory;
  readonly commands: readonly RuleCommand[];
}

interface HistoryRecord {
  readonly version: typeof VERSION;
  /** By the root and the module, since one state may serve several of each. */
  readonly modules: Readonly<Record<ByteString, ModuleHistory>>;
  readonly last?: LastRound | undefined;
  /** While it is staged: the installer's last finished journal before the round. */
  readonly replaces?: string;
}

const EMPTY: ModuleHistory = { trees: [], attributed: [], commands: [], pending: [] };

/** A client's own record. It changes with the installer's round, all or nothing. */
export class History {
  private record: HistoryRecord;

  /** Make it once the installer has recovered. `root` tells the roots apart that share this state. */
  constructor(
    private readonly state: State | undefined,
    readonly root: ByteString,
    settles: boolean,
  ) {
    const staged = this.read(STAGED);
    const hasLanded = staged !== undefined && staged.replaces !== this.lastJournal();
    if (settles && hasLanded) state?.rename(STAGED, RECORD);
    else if (settles && staged) state?.remove(STAGED);
    this.record = hasLanded ? staged : (this.read(RECORD) ?? { version: VERSION, modules: {} });
  }

  get last(): LastRound | undefined {
    return this.record.last;
  }

  of(path: ByteString): ModuleHistory {
    return this.record.modules[`${this.root}\0${path}`] ?? EMPTY;
  }

  /** For a change that no file goes with. */
  update(path: ByteString, module: ModuleHistory): void {
    if (JSON.stringify(module) === JSON.stringify(this.of(path))) return;
    this.record = this.with(path, module, this.last);
    this.state?.write(RECORD, this.record);
  }

  /** If `commit` is cut short, the next start sees by the journal whether it took effect. */
  async updateWith(
    path: ByteString,
    module: ModuleHistory,
    last: LastRound | undefined,
    commit: () => Promise<void>,
  ): Promise<void> {
    const staged = { ...this.with(path, module, last), replaces: this.lastJournal() };
    this.state?.write(STAGED, staged);
    await commit();
    this.state?.rename(STAGED, RECORD);
    this.record = staged;
  }

  private with(path: ByteString, module: ModuleHistory, last: LastRound | undefined): HistoryRecord {
    return { version: VERSION, modules: { ...this.record.modules, [`${this.root}\0${path}`]: module }, last };
  }

  private read(name: ByteString): HistoryRecord | undefined {
    return this.state && readRecord<HistoryRecord>(this.state.directory, name, VERSION);
  }

  /** A new journal is made while the last still exists, so it never has the same inode. */
  private lastJournal(): string {
    return `${this.state?.directory.stat(journalName('done'))?.inode}`;
  }
}
