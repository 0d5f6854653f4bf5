// The events of --plan, --confirm and --verify. docs/json.md is their manual.

export interface Amount {
  readonly count: number;
  /** Unknown for what a receiver on another machine removes. */
  readonly bytes?: number | undefined;
}

export interface PlanEvent {
  readonly type: 'plan';
  readonly create: Amount;
  readonly update: Amount;
  readonly remove: Amount;
  /** How many directories would only have their time set. `update` leaves them out. */
  readonly directoryTimes: number;
  /** The directories that lose most. */
  readonly largestRemovals: readonly (Amount & { readonly path: string })[];
  /** The files that would be overwritten, though they are newer at the destination. */
  readonly newer: readonly string[];
  readonly unusedRules: readonly string[];
}

export interface PlannedChange {
  readonly action: 'create' | 'update' | 'remove';
  readonly path: string;
  readonly isDirectory: boolean;
}

/** A plan as it is shown. Its changes can be gone through more than once. */
export interface Preview {
  readonly summary: PlanEvent;
  readonly changes: Iterable<PlannedChange>;
}

export type Aspect =
  'missing' | 'extra' | 'content' | 'time' | 'permissions' | 'owner' | 'group' | 'acl' | 'xattrs' | 'link';

export type VerifyEvent =
  | { readonly type: 'difference'; readonly path: string; readonly what: readonly Aspect[] }
  /** `names` is how many the source has. Unless it `isComplete`, an error kept some from being compared. */
  | { readonly type: 'verified'; readonly names: number; readonly differences: number; readonly isComplete: boolean };
