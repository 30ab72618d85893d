// The calendar as a file that is downloaded, edited and sent back.

import { Button, changing, Dialog, Outcome, useAction } from "../lib/actions.js";
import { call, getFile, offerPath } from "../lib/api.js";
import { FileField } from "../lib/fields.js";
import { download } from "../lib/files.js";
import { counted } from "../lib/format.js";
import { Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

/** @param {{offer: Offer, mayEdit: boolean, onClose: Function}} props */
export function SpreadsheetDialog({ offer, mayEdit, onClose }) {
  const path = offerPath(offer.name, "/calendar");
  const [file, setFile] = useState(undefined);
  const downloading = useAction();
  const save = () => downloading.run(async () => download(`${offer.name}-calendar.csv`, await getFile(path)));
  async function send() {
    const { changed, warnings } = await changing(call("POST", path, file));
    setFile(undefined);
    return html`
      <${Notice}>${counted(changed, "row")} changed.<//>
      ${warnings.map((warning) => html`<${Notice} kind="warn">${warning}<//>`)}
    `;
  }
  return html`
    <${Dialog} title="The calendar as a spreadsheet" verb=${file && "Import"} onSubmit=${send} onClose=${onClose}>
      <p>The file has a row for each open date and kind. When you import it, a blank cell clears its field, and rows and columns that the file lacks stay as they are.</p>
      <div class="row"><${Button} isBusy=${downloading.isBusy} onClick=${save}>Download the calendar<//></div>
      <${Outcome} of=${downloading} />
      ${
        mayEdit &&
        html`
        <${FileField} label="File" accept=".csv,.tsv,.txt,.xlsx,.xls,.ods" value=${file} onChange=${setFile}
          hint="A file of your own needs the column date, and may have kind, capacity and list_price. Write dates like 2027-03-13." />
      `
      }
    <//>
  `;
}
