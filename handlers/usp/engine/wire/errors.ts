/** TR-369 §7.8 and §4.1.4. */
export const CODES = {
  messageNotSupported: 7001,
  requestDenied: 7002,
  internalError: 7003,
  invalidArguments: 7004,
  resourcesExceeded: 7005,
  permissionDenied: 7006,
  invalidConfiguration: 7007,
  invalidPathSyntax: 7008,
  unsupportedParameter: 7010,
  invalidType: 7011,
  invalidValue: 7012,
  notWritable: 7013,
  valueConflict: 7014,
  objectDoesNotExist: 7016,
  notATable: 7018,
  notCreatable: 7019,
  requiredParameterFailed: 7021,
  commandFailure: 7022,
  commandCanceled: 7023,
  deleteFailure: 7024,
  duplicateKey: 7025,
  invalidPath: 7026,
  invalidCommandArguments: 7027,
  registerFailure: 7028,
  alreadyInUse: 7029,
  deregisterFailure: 7030,
  registeredByAnother: 7031,
  recordNotParsed: 7100,
  secureSessionNotSupported: 7102,
  invalidRecordValue: 7104,
  sessionContextTerminated: 7105,
  sessionContextNotAllowed: 7106,
} as const;

export interface Failure {
  err_code: number;
  err_msg: string;
}

/** A refusal that the controller is told of. Its message quotes no value. */
export class UspError extends Error {
  readonly code: number;

  /** `blamed` is for `validate`: the parameters that may be at fault, the likeliest first. */
  constructor(code: keyof typeof CODES | number, message: string, readonly blamed: string[] = []) {
    super(message);
    this.code = typeof code === "number" ? code : CODES[code];
  }

  get failure(): Failure {
    return { err_code: this.code, err_msg: this.message };
  }
}

/** Ends the whole request, even one that allows partial success. */
export class LimitExceeded extends UspError {
  constructor(message: string) {
    super("resourcesExceeded", message);
  }
}

/** What to report for one part of a request. Anything but a refusal of that part is thrown on. */
export function failureOf(error: unknown): Failure {
  if (error instanceof UspError && !(error instanceof LimitExceeded)) return error.failure;
  throw error;
}
