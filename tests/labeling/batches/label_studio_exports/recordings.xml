<View>
  <Audio decoder="none" player="html5" name="input" value="$audio" />
  <Choices name="label" toName="input" required="true" choice="single" layout="inline">
    <Choice value="0" />
    <Choice value="1" />
    <Choice value="2" />
  </Choices>
</View>
