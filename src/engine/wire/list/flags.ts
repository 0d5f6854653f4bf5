/** The flags before each entry. Most say that a field repeats the previous entry's; some bits have two meanings. */
export const Flag = {
  top: 1 << 0,
  sameMode: 1 << 1,
  /** A second byte of flags follows, from protocol 28. */
  extended: 1 << 2,
  sameDevice27: 1 << 2,
  sameUid: 1 << 3,
  sameGid: 1 << 4,
  sharedPrefix: 1 << 5,
  longName: 1 << 6,
  sameMtime: 1 << 7,
  sameMajor: 1 << 8,
  noContents: 1 << 8,
  hardLinked: 1 << 9,
  userName: 1 << 10,
  sameFileSystem29: 1 << 10,
  groupName: 1 << 11,
  shortMinor29: 1 << 11,
  firstLink: 1 << 12,
  errorEndsList: 1 << 12,
  nanos: 1 << 13,
  sameAtime: 1 << 14,
} as const;
