// Prints the column types and the rows of the Parquet file named by $FILE, as JSON.
import { asyncBufferFromFile, parquetMetadataAsync, parquetReadObjects, parquetSchema } from 'hyparquet'

function typeOf({ element, children }) {
  const logical = element.logical_type
  if (logical?.type === 'LIST') return `LIST of ${typeOf(children[0].children[0])}`
  return [element.type, logical?.type, logical?.unit, logical?.isAdjustedToUTC && 'UTC'].filter(Boolean).join(' ')
}

const file = await asyncBufferFromFile(process.env.FILE)
const columns = parquetSchema(await parquetMetadataAsync(file)).children.map(column => `${column.element.name}: ${typeOf(column)}`)
const rows = await parquetReadObjects({ file })
console.log(JSON.stringify({ columns, rows }, (_, value) => typeof value === 'bigint' ? Number(value) : value ?? null))
