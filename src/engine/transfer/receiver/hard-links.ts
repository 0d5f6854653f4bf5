import { type Entry, Role } from '../../core/entry.ts';
import { cached } from '../../core/once.ts';
import type { Item, OpenList } from './item.ts';
import type { RequestTracker } from './request-tracker.ts';

class Group {
  /** The member that is in place, for the others to be linked to. */
  source: Item | undefined = undefined;
  /** The member that is being brought up to date. */
  leader: Item | undefined = undefined;
  readonly waiting: Item[] = [];
  /** Ends with the latest job that has a member. */
  latest: Promise<void> | undefined = undefined;
}

/** Sees to it that of each set of hard links one member is transferred, and that the rest wait to be linked to it. */
export class HardLinks {
  private readonly groups = new Map<number, Group>();
  /** For each list that is being planned, how many of each group's members have yet to be seen. */
  private readonly ahead = new Map<OpenList, Map<Group, number>>();

  constructor(
    private readonly requests: RequestTracker,
    private readonly replan: (item: Item) => Promise<void>,
  ) {}

  beginList(openList: OpenList): void {
    const counts = new Map<Group, number>();
    for (const { extras, role } of openList.list.entries) {
      if (extras?.linkGroup === undefined || role & Role.dropped) continue;
      const group = cached(this.groups, extras.linkGroup, () => new Group());
      counts.set(group, (counts.get(group) ?? 0) + 1);
    }
    if (counts.size > 0) this.ahead.set(openList, counts);
  }

  /** Which member leads depends on their order, so a job that has one is given the job that it must wait for. */
  claim(entry: Entry, done: Promise<void>): Promise<void> | undefined {
    const group = this.groupOf(entry);
    if (!group || group.latest === done || group.source) return undefined;
    const earlier = group.latest;
    group.latest = done;
    return earlier;
  }

  /** Members that waited for a later one which was then skipped must go ahead themselves. */
  endList(openList: OpenList): void {
    for (const group of this.ahead.get(openList)?.keys() ?? [])
      if (!group.leader) this.wake(group, Number.MAX_SAFE_INTEGER);
    this.ahead.delete(openList);
  }

  /**
   * Returns the member to link to, or says that the item is to lead or has been set aside. An `absent` item lets a
   * later member lead, since that one may be there already.
   */
  enter(item: Item, absent: boolean): Item | 'lead' | 'wait' {
    const group = this.groupOf(item.entry);
    if (!group) return 'lead';
    if (group.source) return group.source;
    const counts = this.ahead.get(item.openList);
    const ahead = (counts?.get(group) ?? 0) - 1;
    counts?.set(group, ahead);
    if (!group.leader && !(absent && ahead > 0)) {
      group.leader = item;
      return 'lead';
    }
    this.requests.hold(item);
    group.waiting.push(item);
    return 'wait';
  }

  settle(item: Item, inPlace: boolean): void {
    const group = this.groupOf(item.entry);
    if (group?.leader !== item) return;
    group.leader = undefined;
    if (inPlace) group.source = item;
    this.wake(group, item.index);
  }

  private groupOf({ extras }: Entry): Group | undefined {
    return extras?.linkGroup === undefined ? undefined : this.groups.get(extras.linkGroup);
  }

  private wake(group: Group, cause: number): void {
    for (const item of group.waiting.splice(0).reverse()) this.requests.followUp(item, () => this.replan(item), cause);
  }
}
