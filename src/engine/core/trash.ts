/** Where --trash keeps its runs. At any depth, this name is never sent and never deleted. */
export const TRASH = '.kitesync-trash';

/** Only a listing of one directory shows it. */
export const hidesTrash = (settings: { readonly listOnly: boolean; readonly recursive: boolean }): boolean =>
  settings.recursive || !settings.listOnly;

/** The version of the record of a run. */
export const RECORD_FORMAT = 1;
