import { type Entry, Role } from '../../core/entry.ts';
import type { Item } from './item.ts';
import type { RequestTracker } from './request-tracker.ts';

interface Group {
  /** The member that is in place, for the others to be linked to. */
  source: Item | undefined;
  /** The member that is being brought up to date. */
  leader: Item | undefined;
  readonly waiting: Item[];
  /** Members of the current list that have yet to be seen. */
  ahead: number;
}

/** Sees to it that of each set of hard links one member is transferred, and that the rest wait to be linked to it. */
export class HardLinks {
  private readonly groups = new Map<number, Group>();
  private readonly inCurrentList = new Set<Group>();

  constructor(
    private readonly requests: RequestTracker,
    private readonly replan: (item: Item) => Promise<void> | void,
  ) {}

  beginList(entries: readonly Entry[]): void {
    for (const { extras, role } of entries) {
      if (extras?.linkGroup === undefined || role & Role.dropped) continue;
      const group = this.groups.get(extras.linkGroup) ?? {
        source: undefined,
        leader: undefined,
        waiting: [],
        ahead: 0,
      };
      this.groups.set(extras.linkGroup, group);
      this.inCurrentList.add(group);
      group.ahead++;
    }
  }

  /** Members that waited for a later one which was then skipped must go ahead themselves. */
  endList(): void {
    for (const group of this.inCurrentList) {
      group.ahead = 0;
      if (!group.leader) this.wake(group);
    }
    this.inCurrentList.clear();
  }

  /**
   * Returns the member to link to, or says that the item is to lead or has been set aside. An `absent` item lets a
   * later member lead, since that one may be there already.
   */
  enter(item: Item, absent: boolean): Item | 'lead' | 'wait' {
    const group = this.groupOf(item);
    if (!group) return 'lead';
    if (group.source) return group.source;
    group.ahead--;
    if (!group.leader && !(absent && group.ahead > 0)) {
      group.leader = item;
      return 'lead';
    }
    this.requests.hold(item);
    group.waiting.push(item);
    return 'wait';
  }

  settle(item: Item, inPlace: boolean): void {
    const group = this.groupOf(item);
    if (group?.leader !== item) return;
    group.leader = undefined;
    if (inPlace) group.source = item;
    this.wake(group);
  }

  private groupOf({ entry }: Item): Group | undefined {
    const number = entry.extras?.linkGroup;
    return number === undefined ? undefined : this.groups.get(number);
  }

  private wake(group: Group): void {
    for (const item of group.waiting.splice(0).reverse()) this.requests.followUp(item, () => this.replan(item));
  }
}
