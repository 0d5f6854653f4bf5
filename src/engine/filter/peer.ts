import type { ByteString } from '../core/bytes.ts';
import { ProtocolError } from '../core/errors.ts';
import type { Side } from '../core/events.ts';
import { oldSyntax, RULE_SYNTAX, type RuleEnvironment, RuleParser } from './parse.ts';
import { appliesTo, type Rule } from './rule.ts';
import { formatRule } from './syntax.ts';

/** The rules that concern the other end, in the words that its protocol has. */
export function* rulesForPeer(rules: readonly Rule[], peer: Side, protocol: number, deleteExcluded: boolean) {
  const tooModern = () => new ProtocolError('filter rules are too modern for remote rsync.');
  for (const rule of rules) {
    if (!appliesTo(rule, peer, deleteExcluded)) continue;
    if (protocol < 30 && rule.perishable && !rule.builtIn && peer === 'receiver') throw tooModern();
    const sides = protocol < 29 && { sender: false, receiver: false };
    const text = formatRule(protocol < 30 ? { ...rule, perishable: false, ...sides } : rule);
    if (protocol < 29 && !/^[-+] /.test(text)) throw tooModern();
    yield text;
  }
}

/** Before protocol 30 the patterns of -C do not perish, so they keep a directory from being deleted. */
export function cvsRulesAt(protocol: number, rules: readonly Rule[]): readonly Rule[] {
  return protocol < 30 ? rules.map((rule) => ({ ...rule, perishable: false })) : rules;
}

export function rulesFromPeer(texts: readonly ByteString[], protocol: number, environment: RuleEnvironment): Rule[] {
  // The peer has warned its own user, and knows the file and line.
  const parser = new RuleParser({ ...environment, warn: undefined });
  for (const text of texts) parser.addText(text, protocol < 29 ? oldSyntax(false) : RULE_SYNTAX);
  return parser.rules;
}
