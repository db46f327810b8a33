/** Where the two agents part. docs/usp-conformance.md gives the reason for each, by its clause. */

export const ONLY_OURS = [
  "~AdvertisedDeviceSubtypes",
  "~Controller.{i}.MTP.{i}.MQTT.AgentMTPReference",
  "~Controller.{i}.MTP.{i}.X_PHG_APS.",
  ...["OnBoarding", "ScheduleTimer()", "Timer!"].map((name) => `~Controller.{i}.${name}`),
  "~ControllerTrust.BannedRole",
  "~ControllerTrust.SecuredRoles",
  "~Request.{i}.Cancel()",
  "~Subscription.{i}.Trigger",
  "~SupportedNumberOfSubscriptions",
  "~X_PHG_RolledBack!",
];

/** Some depend on how it was built, so any of these may be missing. */
export const ONLY_THEIRS = [
  ...["~AddCertificate()", "~Certificate", "~SupportedFingerprintAlgorithms", "~X_VANTIVA-COM_"],
  ...["Challenge", "Credential", "RequestChallenge()"].map((name) => `~ControllerTrust.${name}`),
  ...["UDS.", "STOMP.", "CoAP."].flatMap((
    name,
  ) => [`~MTP.{i}.${name}`, `~Controller.{i}.MTP.{i}.${name}`]),
];

const both = (...names) => names.flatMap((name) => [name, `${name}, partial`]);
const levels = (...paths) =>
  paths.flatMap((path) => [`GetInstances ${path}`, `GetInstances ${path}, first level`]);
const code = (number) => new RegExp(` ${number}$`);

/**
 * In each of `cases`, the facts that only we give must match `ours`, and those that only they give
 * `theirs`. Every pattern must match something.
 */
const differ = (clause, cases, ours, theirs) => ({ clause, cases, ours, theirs });
const codes = (clause, cases, ours, theirs) => differ(clause, cases, code(ours), code(theirs));

const AGENT_DM = "GetSupportedDM of the agent";
const PARAMS_DM = "GetSupportedDM, first level, return_params";
const NEW_ROW = /Subscription\.4\./;

/** The standard asks for what we do. */
const REQUIRED = [
  differ(
    "§2.6.1.1",
    ["#1+", "#*+"].map((it) => `Get ~Controller.1.AssignedRole${it}.Enable`),
    /Role\.1\.Enable = true$/,
    code(7026),
  ),
  differ("§2.5.4", ['search [ReferenceList~="~SoftwareVersion"]'], /1\.ID = a$/, code(7008)),
  differ("§2.5.4", ['search [ReferenceList~="~Software"]'], /^nothing$/, code(7008)),
  differ(
    "R-ARC.11",
    ["Set of a reference by key"],
    /^affected|AssignedRole = ~ControllerTrust\.Role\.1$/,
    code(7004),
  ),
  differ(
    "R-KEY.2",
    both("Set a taken key"),
    [code(7025), /^Error 7004$| 7021$|^then/],
    [/^then .*2\.ParameterName = ~EndpointID$/, /affected|ParameterName = ~EndpointID$|= changed$/],
  ),
  differ(
    "R-MSG.4a",
    ["Add by a search that finds nothing"],
    [/: nothing$/, /BootParameter\.3\./],
    code(7004),
  ),
  differ("R-MSG.4a", ["Add by a search that finds nothing, partial"], /: nothing$/, code(7004)),
  differ("R-DEL.2a", ["Delete of one row twice"], [/: deleted /, /: nothing$/], [
    /^Error 7004$/,
    code(7016),
    /^then ~Subscription\.1\./,
  ]),
  differ("R-DEL.1", ["Delete ~Request.1."], [
    /^Error 7004$/,
    code(7024),
    /^then .*BootParameter\.2\./,
  ], [/: deleted /, /: nothing$/]),
  differ("R-DEL.1", ["Delete ~Request.1., partial"], code(7024), /: nothing$/),
  differ("R-GET.0", ["Get ~Periodic!"], code(7026), /^nothing$/),
  differ("§7.5.3", ["GetSupportedDM ~Subscription.9."], code(7026), /^~Subscription\.\{i\}\./),
  differ("§7.5.2", levels("~MTP.1.MQTT."), code(7018), /^nothing$|^~MTP\.1\.MQTT\.$/),
  differ(
    "§7.7.7.2.1.1",
    ["a Request row", "OperationComplete"],
    / ~Request\.1\.$/,
    / ~Request\.1$/,
  ),
  codes("§7.7.7.3", ["Operate with a bad argument"], 7027, 7011),
  differ("R-MTP.5", ["a record of no version"], /^Error 7104$/, /^~EndpointID = /),
  differ("R-MTP.5", ["a record that claims TLS"], /^Error 7102$/, [
    /^disconnect 7104$/,
    /^mqtt_connect$/,
  ]),
  differ("R-MTP.5", ["a record with an unknown payload_security"], /^Error 7104$/, [
    /^disconnect 7104$/,
    /^mqtt_connect$/,
  ]),
  differ("R-MTP.5", ["a record whose message has a spoilt body"], /^Error 7100$/, undefined),
  differ("R-MSG.10", ["a record whose header names another type"], /^~EndpointID = /, code(7001)),
  differ("R-E2E.30", ["a record with a signature"], undefined, /^~EndpointID = /),
  differ("R-MSG.8", ["a record whose message has no id"], undefined, /^~EndpointID = /),
];

/** Paths outside the grammar, which an agent need not understand. */
const UNGRAMMATICAL = [
  differ("§2.7", ["Get ~.EndpointID"], code(7008), /^~EndpointID = /),
  differ("§2.7", ["Get ~EndpointID."], code(7026), /^~EndpointID = /),
  differ(
    "§2.5.4",
    ["ID==a", 'NotifExpiration=="20"', 'ID=="a"&&'].map((it) => `search [${it}]`),
    code(7008),
    /\.ID = [ab]$/,
  ),
  differ("§2.5.4", ['search [ID=="c%20d"]'], /^nothing$/, /\.ID = c d$/),
  differ("§2.5.2", ["Get ~Subscription.2"], /^~Subscription\.2\./, code(7026)),
];

/** Both refuse, and the standard leaves the code or the wording of the path open. */
const REFUSALS = [
  codes("§7.8", ["Get ~Subscription.0.", "Get ~Subscription.{i}.ID", "Get "], 7008, 7026),
  codes("§7.8", ["Get ~Subscription.1.ID+.Alias"], 7026, 7008),
  codes("§7.8", ["Get ~*."], 7026, 7018),
  codes(
    "§7.8",
    [...levels("~EndpointID"), ...both("Add to ~EndpointID", "Delete ~Subscription.1.ID")],
    7018,
    7008,
  ),
  codes("§7.8", both("Add to ~Subscription.1."), 7018, 7017),
  codes("§7.8", both("Delete ~"), 7018, 7019),
  codes("§7.8", both("Delete ~Subscription."), 7024, 7016),
  codes("§7.8", both("Add a bad Alias"), 7012, 7004),
  codes(
    "§7.8",
    both("Set the key Alias", "Set the key ID", "Set a ReferenceList again"),
    7013,
    7004,
  ),
  codes("§7.8", ["Operate of a parameter"], 7026, 7022),
  codes("§7.8", ["a record with a Notify"], 7001, 7002),
  differ(
    "§7.3.3.4",
    ["Set ~Subscription.9."],
    [/^Error 7004$/, /^~Subscription\.9\. 7016$/],
    /^Error 7016$/,
  ),
  differ("§7.3.3.4", ["Set ~Nothing."], [/^Error 7004$/, /^~Nothing\. 7026$/], /^Error 7026$/),
  differ(
    "§7.3.3.4.1",
    ["Add a taken Alias", "Add a taken ID"],
    /\{i\}\.\w+ 7025$/,
    /^~Subscription 7025$/,
  ),
  differ("§7.3.3.4.1", ["Add to ~Request."], /^~Request\. 7019$/, /^~Request 7019$/),
];

/** The standard leaves it to the agent. */
const CHOICES = [
  differ("§2.5.2.1", ["Add after a Delete"], NEW_ROW, /Subscription\.3\./),
  differ("§5.1", both("Add a row"), /Persistent = true$/, /Persistent = 1$/),
  differ("§5.1", both("Set another spelling"), [/ = true$/, / = 7$/], [/ = 1$/, / = 007$/]),
  differ("§7.6.1.1", ["Add a bad ReferenceList"], [/^Error 7004$/, code(7026)], [
    NEW_ROW,
    /BootParameter\.3\./,
  ]),
  differ("§7.6.1.1", ["Add a bad ReferenceList, partial"], code(7026), NEW_ROW),
  differ("§7.4.6.2.1", ["Set ~Subscription."], [/^Error 7004$/, code(7026), /^then .*Code = $/], [
    code(7010),
    /affected| = changed$/,
  ]),
  differ("§7.4.6.2.1", ["Set ~Subscription., partial"], code(7026), [code(7010), /affected/]),
];

/** What each product is and has. */
const PRODUCTS = [
  differ(
    "§7.5.4",
    [
      "GetSupportedProtocol",
      "Operate",
      "Operate by a search",
      "Operate without send_resp",
      "Operate with an unknown argument",
    ],
    /1\.3,1\.4$/,
    /1\.2,1\.3$/,
  ),
  differ(
    "TR-181",
    ["Get of the agent to depth 1"],
    /^~SupportedProtocols = /,
    /^~SupportedProtocols = /,
  ),
  differ(
    "TR-181",
    [
      ...[0, 1, 2, 3].map((depth) => `Get to depth ${depth}`),
      ...[1, 2].map((depth) => `Get of a table to depth ${depth}`),
    ],
    /InheritedRole = $/,
    /InheritedRole = ~ControllerTrust\.Role\.1$/,
  ),
  differ(
    "§7.5.3.3.1.1",
    [
      ...[
        AGENT_DM,
        PARAMS_DM,
        "GetSupportedDM, objects only",
        "GetSupportedDM ~Controller.{i}.SendOnBoardRequest()",
      ],
      ...["commands", "events", "unique_key_sets"].map((what) =>
        `GetSupportedDM, first level, return_${what}`
      ),
    ],
    /(Controller|MTP)\.\{i\}\. access 0,/,
    /(Controller|MTP)\.\{i\}\. access 1,/,
  ),
  differ(
    "§7.5.3.3.1.2",
    [AGENT_DM, PARAMS_DM],
    /(Controller|MTP|Request)\.\{i\}\.(Alias|EndpointID|Enable|Protocol|MQTT\.Reference) access 0,/,
    /(Controller|MTP|Request)\.\{i\}\.(Alias|EndpointID|Enable|Protocol|MQTT\.Reference) access 1,/,
  ),
  differ("TR-181", [AGENT_DM], /UntrustedRole access 1,/, /UntrustedRole access 0,/),
  differ("§7.5.3.3.1.2", [AGENT_DM], /^~UpTime .* change 2$/, /^~UpTime .* change 1$/),
];

export const DIFFERENCES = [...REQUIRED, ...UNGRAMMATICAL, ...REFUSALS, ...CHOICES, ...PRODUCTS];
