import { parseXML } from '@aws-sdk/xml-builder';
import { probing } from '../../core/failures.ts';
import { Setback } from './failures.ts';

export interface Xml {
  readonly [tag: string]: string | Xml | (string | Xml)[] | undefined;
}

/** Gives the root's tag and what it holds. */
export function readXml(text: string): [tag: string, content: Xml] {
  const [[tag, content] = []] = probing(() => Object.entries<Xml | string>(parseXML(text))) ?? [];
  if (tag === undefined) throw new Setback('the answer is cut short, or is not from an S3 service');
  return [tag, typeof content === 'object' ? content : {}];
}

export function textIn(xml: Xml, tag: string): string | undefined {
  const value = xml[tag];
  return typeof value === 'string' ? value : undefined;
}

export const allIn = (xml: Xml, tag: string): Xml[] =>
  [xml[tag] ?? []].flat().map((each) => (typeof each === 'string' ? {} : each));

export const element = (tag: string, text: string | number): string =>
  `<${tag}>${String(text).replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`)}</${tag}>`;
