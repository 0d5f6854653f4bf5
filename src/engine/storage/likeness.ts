/** What two files must have in common to be alike, besides their type, size and time to the second. */
export interface Likeness {
  readonly permissions: boolean;
  readonly owner: boolean;
  readonly group: boolean;
  readonly nanoseconds: boolean;
  /** Neither may have an xattr or an ACL. */
  readonly bare: boolean;
  /** Whether ACLs count, which only some file systems list with the xattrs. */
  readonly acls: boolean;
  /** The source may have no other link. The other file never may, since a change through that would reach it. */
  readonly singleLink: boolean;
  /** Whether symlinks with one target are alike; otherwise none are. */
  readonly symlinks: boolean;
}

/** How a name in one directory compares with the same in another. `unknown` stands for any difference or failure. */
export const Match = { unknown: 0, file: 1, symlink: 2, directory: 3, differingDirectory: 4 } as const;

export interface Matches {
  /** A `Match` for each name that was compared. */
  readonly kinds: number[];
  readonly sizes: readonly number[];
}
