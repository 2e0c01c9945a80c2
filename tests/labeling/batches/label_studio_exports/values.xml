<View>
  <Table name="input" value="$table" />
  <Number name="label_1" toName="input" required="true" step="any" />
  <Number name="label_2" toName="input" required="true" step="any" />
</View>
