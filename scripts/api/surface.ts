// What users can see of the package, read from the declarations that it ships.
// Types are written out, so that an option stands in the report even if it is derived from a schema or inherited.
import { relative } from 'node:path';
import ts from 'typescript';

const FORMAT =
  ts.TypeFormatFlags.NoTruncation |
  ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope |
  ts.TypeFormatFlags.UseSingleQuotesForStringLiteralType;
/** Listed in every class that inherits it, since what it gives differs in each. */
const ALWAYS_LISTED = 'fit';

export interface Surface {
  /** Declarations, under the name of their entry point. */
  readonly sections: ReadonlyMap<string, string>;
  /** What has no doc comment, is of type `any`, or names something that was stripped as internal. */
  readonly faults: readonly string[];
}

/** `entries` gives the declaration file of each entry point. */
export function surfaceOf(entries: Readonly<Record<string, string>>): Surface {
  const program = ts.createProgram(Object.values(entries), {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    strict: true,
    types: ['node'],
  });
  const checker = program.getTypeChecker();
  const exportsOf = (file: string): ts.Symbol[] =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)
      .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol));
  const writer = new Writer(checker, new Set(Object.values(entries).flatMap(exportsOf)));
  const joined = (texts: string[][]): string =>
    texts
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, text]) => text)
      .join('\n');
  const written = (symbol: ts.Symbol): string[] => [symbol.name, writer.declaration(symbol)];

  const sections = new Map(
    Object.entries(entries).map(([name, file]) => [name, joined(exportsOf(file).map(written))]),
  );
  // The set grows while it is read.
  const reached: string[][] = [];
  for (const symbol of writer.reached) reached.push(written(symbol));
  sections.set('Reached through those, and not exported', joined(reached));
  const broken = program
    .getSourceFiles()
    .filter(isOurFile)
    .flatMap((file) => program.getSemanticDiagnostics(file))
    .map(
      ({ file, messageText }) => `${sourceOf(file!)}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
    );
  return { sections, faults: [...writer.faults, ...broken] };
}

const isOurFile = (file: ts.SourceFile): boolean => !file.fileName.includes('/node_modules/');

const isOurs = ({ declarations }: ts.Symbol): boolean =>
  declarations?.some((node) => isOurFile(node.getSourceFile())) ?? false;

const modifiersOf = ({ declarations }: ts.Symbol): ts.ModifierFlags =>
  declarations?.[0] ? ts.getCombinedModifierFlags(declarations[0]) : ts.ModifierFlags.None;

class Writer {
  /** Our types that a written one names, and that are not exported. */
  readonly reached = new Set<ts.Symbol>();
  readonly faults = new Set<string>();

  constructor(
    private readonly checker: ts.TypeChecker,
    private readonly exported: ReadonlySet<ts.Symbol>,
  ) {}

  declaration(symbol: ts.Symbol): string {
    const { checker } = this;
    const { name, flags } = symbol;
    if (this.exported.has(symbol)) this.requireComment(symbol);
    if (flags & (ts.SymbolFlags.Function | ts.SymbolFlags.Variable)) {
      const type = checker.getTypeOfSymbol(symbol);
      const calls = type.getCallSignatures();
      if (calls.length === 0) return block(`const ${name}:`, this.members(type, symbol));
      return calls.map((call) => `function ${name}${this.signature(call, symbol)};`).join('\n');
    }
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    const parameters = ts.getEffectiveTypeParameterDeclarations(
      symbol.declarations![0] as ts.ClassDeclaration,
    );
    const heading =
      name + (parameters.length ? `<${parameters.map(({ name }) => name.text).join(', ')}>` : '');
    if (flags & ts.SymbolFlags.Class) return this.classText(symbol, type, heading);
    const base = type.getBaseTypes()?.find((part) => part.isClass() && this.exported.has(part.symbol));
    if (base)
      return block(`interface ${heading} extends ${base.symbol.name}`, this.members(type, symbol, base));
    if (this.isRecord(type)) return block(`interface ${heading}`, this.members(type, symbol));
    return `type ${heading} = ${this.text(type, symbol, ts.TypeFormatFlags.InTypeAlias)};`;
  }

  /** A class has the members of its hidden bases as its own. */
  private classText(symbol: ts.Symbol, type: ts.Type, heading: string): string {
    const baseOf = (derived: ts.Type): ts.Type | undefined =>
      this.checker.getDeclaredTypeOfSymbol(derived.symbol).getBaseTypes()?.[0];
    let base = baseOf(type);
    while (base && isOurs(base.symbol) && !this.exported.has(base.symbol)) base = baseOf(base);

    const statics = this.checker.getTypeOfSymbol(symbol);
    // A constructor that was stripped as internal leaves an implicit or an inherited one in its place.
    const constructors = statics
      .getConstructSignatures()
      .filter(({ declaration }) => declaration?.parent === symbol.valueDeclaration)
      .filter(
        ({ declaration }) =>
          !(ts.getCombinedModifierFlags(declaration!) & ts.ModifierFlags.NonPublicAccessibilityModifier),
      )
      .map((call) => `constructor(${this.parameters(call, symbol)});`);
    const isAbstract = modifiersOf(symbol) & ts.ModifierFlags.Abstract;
    return block(
      `${isAbstract ? 'abstract ' : ''}class ${heading}${base ? ` extends ${base.symbol.name}` : ''}`,
      [
        ...constructors,
        ...this.members(statics, symbol, base && this.checker.getTypeOfSymbol(base.symbol)).map(
          (line) => `static ${line}`,
        ),
        ...this.members(type, symbol, base),
      ],
    );
  }

  /** Leaves out those that are the very same in `base`. */
  private members(type: ts.Type, owner: ts.Symbol, base?: ts.Type): string[] {
    const inherited = new Set(base?.getProperties().map(({ declarations }) => declarations?.[0]));
    return type
      .getProperties()
      .filter((member) => member.name !== 'prototype' && !member.name.includes('#private'))
      .filter((member) => !(modifiersOf(member) & ts.ModifierFlags.Private))
      .filter(
        ({ name, declarations }) =>
          name === ALWAYS_LISTED || !declarations || !inherited.has(declarations[0]),
      )
      .sort((a, b) => (this.checker.symbolToString(a) < this.checker.symbolToString(b) ? -1 : 1))
      .flatMap((member) => this.member(member, owner));
  }

  private member(member: ts.Symbol, owner: ts.Symbol): string[] {
    const type = this.checker.getTypeOfSymbol(member);
    const isOptional = member.flags & ts.SymbolFlags.Optional;
    const name = this.checker.symbolToString(member) + (isOptional ? '?' : '');
    // A stage's parameters are described by its schema, for `explainParams`.
    if (!/Params$/.test(owner.name) && !name.startsWith('[')) this.requireComment(member, owner);
    const prefix = (['Protected', 'Abstract', 'Readonly'] as const)
      .filter((modifier) => modifiersOf(member) & ts.ModifierFlags[modifier])
      .map((modifier) => `${modifier.toLowerCase()} `)
      .join('');
    if (
      member.name === ALWAYS_LISTED &&
      member.flags & ts.SymbolFlags.Method &&
      !(modifiersOf(owner) & ts.ModifierFlags.Abstract)
    )
      return [`${name}(...): ${this.text(type.getCallSignatures()[0].getReturnType(), member)};`];
    if (member.flags & ts.SymbolFlags.Method) {
      const calls = type.getNonNullableType().getCallSignatures();
      return calls.map((call) => `${prefix}${name}${this.signature(call, member)};`);
    }
    const text = this.text(type, member);
    return [`${prefix}${name}: ${isOptional ? text.replace(/ \| undefined$/, '') : text};`];
  }

  private signature(call: ts.Signature, owner: ts.Symbol): string {
    const names = call.typeParameters?.map((parameter) => parameter.symbol.name).join(', ');
    return `${names ? `<${names}>` : ''}(${this.parameters(call, owner)}): ${this.text(call.getReturnType(), owner)}`;
  }

  private parameters(call: ts.Signature, owner: ts.Symbol): string {
    const texts = call.parameters.map((parameter) => {
      const { dotDotDotToken, questionToken, type } = parameter.valueDeclaration as ts.ParameterDeclaration;
      // As it was written, since the checker would write out the options of a stage again.
      const text = this.text(this.checker.getTypeOfSymbol(parameter), owner);
      const shown = type && /^\w+Params\b/.test(type.getText()) ? type.getText() : text;
      const [before, after] = [dotDotDotToken ? '...' : '', questionToken ? '?' : ''];
      return `${before}${parameter.name.replace(/^__\d+$/, 'options')}${after}: ${questionToken ? shown.replace(/ \| undefined$/, '') : shown}`;
    });
    return texts.join(', ');
  }

  private text(type: ts.Type, owner: ts.Symbol, flags = ts.TypeFormatFlags.None): string {
    const node = this.checker.typeToTypeNode(type, undefined, (FORMAT | flags) as number);
    const visit = (child: ts.Node): void => {
      if (hasOwnDefaults(child)) return;
      if (child.kind === ts.SyntaxKind.AnyKeyword)
        this.faults.add(`${placeOf(owner)}: ${owner.name} has the type any`);
      const { symbol } = child as { symbol?: ts.Symbol };
      const isNamedType = ts.SymbolFlags.Class | ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias;
      if (symbol && symbol.flags & isNamedType && isOurs(symbol) && !this.exported.has(symbol))
        this.reached.add(symbol);
      ts.forEachChild(child, visit);
    };
    if (node) visit(node);
    // The order of a union's parts follows the order in which the compiler met them, so it is settled here.
    return this.checker
      .typeToString(type, undefined, FORMAT | flags)
      .replaceAll('<any>', '')
      .replaceAll(' | undefined;', ';')
      .replace(/'[^']*'( \| '[^']*')+/g, (union) => union.split(' | ').sort().join(' | '));
  }

  private isRecord(type: ts.Type): boolean {
    if (type.isIntersection()) return type.types.every((part) => this.isRecord(part));
    if (type.isClassOrInterface()) return true;
    const isObject = type.flags & ts.TypeFlags.Object && !this.checker.isArrayLikeType(type);
    return Boolean(isObject) && type.getProperties().length > 0;
  }

  private requireComment(symbol: ts.Symbol, owner?: ts.Symbol): void {
    if (!isOurs(symbol) || symbol.getDocumentationComment(this.checker).length > 0) return;
    this.faults.add(`${placeOf(symbol)}: ${owner ? `${owner.name}.` : ''}${symbol.name} has no doc comment`);
  }
}

/** A library's type whose arguments default to `any`, such as Arrow's `Table`, is written with them filled in. */
function hasOwnDefaults(node: ts.Node): boolean {
  if (!ts.isTypeReferenceNode(node)) return false;
  const { symbol } = node.typeName as { symbol?: ts.Symbol };
  const declaration = symbol?.declarations?.[0] as ts.ClassDeclaration | undefined;
  const isAny = (type?: ts.Node): boolean => type?.kind === ts.SyntaxKind.AnyKeyword;
  return (
    !isOurs(symbol!) &&
    (node.typeArguments?.every(
      (type, at) => isAny(type) && isAny(declaration?.typeParameters?.[at].default),
    ) ??
      false)
  );
}

function sourceOf({ fileName }: ts.SourceFile): string {
  return relative('.', fileName).replace(/^dist(.*)\.d\.ts$/, 'src$1.ts');
}

function placeOf({ declarations }: ts.Symbol): string {
  return declarations ? sourceOf(declarations[0].getSourceFile()) : '';
}

function block(heading: string, lines: readonly string[]): string {
  return lines.length === 0
    ? `${heading} {}`
    : `${heading} {\n${lines.map((line) => `  ${line}\n`).join('')}}`;
}
