import type { ByteString } from '../../engine/core/bytes.ts';
import { journalName, openPhase } from '../../installer/journal.ts';
import { readRecord, type State } from '../../installer/state.ts';
import type { ServerAddress } from '../config.ts';
import { hasRule, onePerRule, type RuleCommand, type TreeRule } from '../manifest.ts';

const RECORD = 'history';
const STAGED = 'history.next';

/** What a tree has put on this host: each name, with enough to tell whether it is still as it was delivered. */
export interface InstalledTree extends TreeRule {
  readonly files: readonly (readonly [name: ByteString, fingerprint: ByteString])[];
}

/** What a module has left here that its manifest cannot say. */
export interface ModuleHistory {
  readonly trees: readonly InstalledTree[];
  /** Targets that were given extended attributes or, outside trees, hard links, and so may have to lose them. */
  readonly attributed: readonly ByteString[];
  /** As the server last had them. */
  readonly commands: readonly RuleCommand[];
  /** Those that have yet to succeed. */
  readonly pending: readonly RuleCommand[];
}

/** A module's path, and how and under what name it was asked for. */
export interface RoundModule {
  readonly path: ByteString;
  readonly revision?: string | undefined;
  readonly server: ServerAddress & { readonly module: ByteString; readonly client?: ByteString };
}

/** What a rollback needs to know of the last round that changed anything. */
export interface LastRound extends RoundModule {
  readonly root: ByteString;
  /** Its modules after the first. */
  readonly others?: readonly RoundModule[];
  readonly before: ModuleHistory;
  readonly commands: readonly RuleCommand[];
}

export const modulesOf = (round: LastRound): RoundModule[] => [round, ...(round.others ?? [])];

interface Rounds {
  readonly last?: LastRound | undefined;
  /** The one that was rolled back, until the next upgrade. */
  readonly undone?: LastRound | undefined;
}

interface HistoryRecord extends Rounds {
  /** By the root and the module, since one state may serve several of each. */
  readonly modules: Readonly<Record<ByteString, ModuleHistory>>;
  /** While it is staged: the installer's last finished journal before the round. */
  readonly replaces?: string;
}

const EMPTY: ModuleHistory = { trees: [], attributed: [], commands: [], pending: [] };

/** A client's own record. It changes with the installer's round, all or nothing. */
export class History {
  /** A round that was cut short, and did not take effect. */
  readonly abandoned: LastRound | undefined;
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
    this.abandoned = hasLanded ? undefined : staged?.last;
    this.record = hasLanded ? staged : (this.read(RECORD) ?? { modules: {} });
  }

  get last(): LastRound | undefined {
    return this.record.last;
  }

  get undone(): LastRound | undefined {
    return this.record.undone;
  }

  /** That of these modules together. */
  of(paths: readonly ByteString[]): ModuleHistory {
    return mergeHistories(paths.map((path) => this.record.modules[`${this.root}\0${path}`] ?? EMPTY));
  }

  /** Of every module, since a target may pass from one to another. */
  attributed(): Set<ByteString> {
    const own = Object.entries(this.record.modules).filter(([key]) => key.startsWith(`${this.root}\0`));
    return new Set(own.flatMap(([, { attributed }]) => attributed));
  }

  /** For a change that no file goes with. */
  update(paths: readonly ByteString[], history: ModuleHistory, rounds: Rounds = this.record): void {
    const next = this.with(paths, history, rounds);
    const textOf = ({ modules }: HistoryRecord) =>
      JSON.stringify(paths.map((path) => modules[`${this.root}\0${path}`] ?? EMPTY));
    if (textOf(next) === textOf(this.record) && next.undone === this.undone) return;
    this.record = next;
    this.state?.write(RECORD, next);
  }

  /** If `commit` is cut short, the next start sees by the journal whether it took effect. */
  async updateWith(paths: readonly ByteString[], history: ModuleHistory, rounds: Rounds, commit: () => Promise<void>) {
    const staged = { ...this.with(paths, history, rounds), replaces: this.lastJournal() };
    this.state?.write(STAGED, staged);
    await commit().catch((error) => {
      if (!openPhase(this.state?.directory) && staged.replaces === this.lastJournal()) this.state?.remove(STAGED);
      throw error;
    });
    this.state?.rename(STAGED, RECORD);
    this.record = staged;
  }

  private with(paths: readonly ByteString[], history: ModuleHistory, { last, undone }: Rounds): HistoryRecord {
    const shares = paths.map((path) => [`${this.root}\0${path}`, paths.length > 1 ? shareOf(history, path) : history]);
    return { modules: { ...this.record.modules, ...Object.fromEntries(shares) }, last, undone };
  }

  private read(name: ByteString): HistoryRecord | undefined {
    return this.state && readRecord<HistoryRecord>(this.state.directory, name);
  }

  /** A new journal is made while the last still exists, so it never has the same inode. */
  private lastJournal(): string {
    return `${this.state?.directory.stat(journalName('done'))?.inode}`;
  }
}

function mergeHistories(histories: readonly ModuleHistory[]): ModuleHistory {
  const [first] = histories;
  if (first && histories.length === 1) return first;
  const trees = new Map<ByteString, InstalledTree>();
  for (const tree of histories.flatMap((history) => history.trees)) {
    const key = `${tree.source}\0${tree.dev}\0${tree.name}`;
    trees.set(key, { ...tree, files: [...new Map([...(trees.get(key)?.files ?? []), ...tree.files])] });
  }
  return {
    trees: [...trees.values()],
    attributed: [...new Set(histories.flatMap(({ attributed }) => attributed))],
    commands: onePerRule(histories.flatMap(({ commands }) => commands)),
    pending: onePerRule(histories.flatMap(({ pending }) => pending)),
  };
}

/** Each module keeps its own part, so that it can be installed alone too. */
function shareOf({ trees, attributed, commands, pending }: ModuleHistory, path: ByteString): ModuleHistory {
  const isOwn = ([source]: RuleCommand) => hasRule(path, source);
  return {
    trees: trees.filter(({ source }) => hasRule(path, source)),
    attributed,
    commands: commands.filter(isOwn),
    pending: pending.filter(isOwn),
  };
}
